"""The time-course cases of the SBML Test Suite, each at its own times and tolerances.

A case is right if every value is within `absolute + relative*|expected|`. One that is not is
wrong in silence unless the import or the run gave a warning.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.sbml.attempts import Attempt, attempt, flat_document

_PATIENCE = 5.0  # seconds of CPU

RIGHT, WARNED, SILENT = "right", "wrong, with a warning", "wrong in silence"
INCOMPLETE = "right, but a variable is not offered"


class Verdict(NamedTuple):
    outcome: str
    detail: str = ""


def cases(files: list[Path]) -> list[Path]:
    """The newest file of each case."""
    found = {path.name[:5]: path for path in files if path.match("[0-9]*-sbml-*.xml")}
    return [path for path in found.values() if _settings(path).get("steps")]


def judge(path: Path) -> Verdict:
    settings = _settings(path)
    start, duration = float(settings["start"]), float(settings["duration"])
    times = start + duration * np.arange(int(settings["steps"]) + 1) / int(settings["steps"])
    tried = attempt(path, times, _PATIENCE)
    if tried.outcome != "solved":
        return Verdict(tried.outcome, tried.cause)
    header, *rows = filter(None, csv.reader(_beside(path, "results.csv").read_text().splitlines()))
    expected = dict(zip(map(str.strip, header[1:]), np.array(rows, float).T[1:], strict=True))
    document, missing = flat_document(path), []
    concentrations = {each.strip() for each in settings.get("concentration", "").split(",")}
    for id_, theirs in expected.items():
        ours = _column(tried, document.getModel(), id_, concentration=id_ in concentrations)
        if ours is None:
            missing.append(id_)
            continue
        tolerances = float(settings["relative"]), float(settings["absolute"])
        if not (close := np.isclose(ours, theirs, *tolerances, equal_nan=True)).all():
            at = close.argmin()
            detail = f"{id_}({times[at]:g}) is {ours[at]:.6g}, not {theirs[at]:.6g}"
            return Verdict(
                WARNED if tried.warnings else SILENT, "; ".join([detail, *tried.warnings])
            )
    return Verdict(INCOMPLETE, ", ".join(missing)) if missing else Verdict(RIGHT)


def _column(tried: Attempt, model, id_: str, *, concentration: bool) -> np.ndarray | None:
    ours, species = tried.column(id_), model.getSpecies(id_)
    if ours is None or species is None or not concentration:
        return ours
    size = tried.column(species.getCompartment())
    if size is None:  # no formula reads it
        compartment = model.getCompartment(species.getCompartment())
        size = compartment.getSize() if compartment.isSetSize() else 1.0
    return ours / size


def _settings(path: Path) -> dict[str, str]:
    file = _beside(path, "settings.txt")
    lines = file.read_text().splitlines() if file.exists() else []
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name.partition('-')[0]}-{ending}")
