"""libRoadRunner's solution of an SBML file. Each is made in a process of its own, which may die."""

import hashlib
import multiprocessing
import os
import re
import resource
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.sbml.attempts import flat_document

_PATIENCE = 60  # seconds of CPU
_RATE_OF = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/rateOf">rateOf</csymbol>'
INSTANT = 0.005
"""How long a mended trigger holds, where it held for one instant."""


class Settings(NamedTuple):
    relative: float
    absolute: float
    """libRoadRunner multiplies this by each initial amount, or by the volume if that is 0."""
    longest_step: float = 0.0
    mended: bool = False
    """Whether it is given the file as `_mended` rewrites it."""


def solution(
    path: Path, ids: list[str], times: np.ndarray, settings: Settings, cache: Path | None
) -> np.ndarray:
    """(times, ids), with species as amounts. It is NaN from where libRoadRunner fails."""
    import roadrunner

    text = _mended(path) if settings.mended else path.read_bytes().decode(errors="replace")
    key = repr((roadrunner.__version__, ids, times.tolist(), [*filter(None, settings)])).encode()
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(cache or scratch, f"{hashlib.sha256(key + text.encode()).hexdigest()}.npy")
        if not file.exists():
            draft = file.with_suffix(".part")
            rows = np.lib.format.open_memmap(draft, "w+", shape=(times.size, len(ids)))
            rows[:] = np.nan
            arguments = text, ids, times, settings, rows
            child = multiprocessing.get_context("fork").Process(target=_solve, args=arguments)
            child.start()
            child.join()
            draft.rename(file)
        return np.load(file)


def _solve(text: str, ids: list[str], times: np.ndarray, settings: Settings, rows) -> None:
    import roadrunner

    resource.setrlimit(resource.RLIMIT_CPU, (_PATIENCE, _PATIENCE))
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    try:
        solver = roadrunner.RoadRunner(text)
        solver.integrator.relative_tolerance = settings.relative
        solver.integrator.absolute_tolerance = settings.absolute
        solver.integrator.maximum_time_step = settings.longest_step
        solver.integrator.maximum_num_steps = 10**6
        solver.selections = ids
        try:
            rows[:] = solver.simulate(times=times.tolist())
        except RuntimeError:
            solver.resetAll()
            for at in range(1, times.size):
                rows[at - 1 : at + 1] = solver.simulate(times[at - 1], times[at], 2)
    finally:
        rows.flush()
        os._exit(0)


def _mended(path: Path) -> str:
    """The same model without two things that libRoadRunner misreads.

    It steps over a trigger such as `time == 20`, so that is made to hold for a while. And it takes
    the stand-in for `rateOf` of older files at its word, as NaN, so that becomes the real one.
    """
    import libsbml

    document = flat_document(path)
    model = document.getModel()
    for event in model.getListOfEvents():
        _widen(event.getTrigger().getMath())
    functions = model.getListOfFunctionDefinitions()
    marked = (each.getId() for each in functions if "wiki/Derivative" in each.getAnnotationString())
    if not (stand_in := next(marked, "")):
        return libsbml.writeSBMLToString(document)
    model.removeFunctionDefinition(stand_in)
    document.setLevelAndVersion(3, 2, False)
    return re.sub(rf"<ci>\s*{stand_in}\s*</ci>", _RATE_OF, libsbml.writeSBMLToString(document))


def _widen(node) -> None:
    import libsbml

    children = [node.getChild(at) for at in range(node.getNumChildren())]
    for child in children:
        _widen(child)
    if node.getType() != libsbml.AST_RELATIONAL_EQ or len(children) != 2:
        return
    clock, instant = sorted(children, key=_reads_time, reverse=True)
    if _reads_time(clock):
        window = libsbml.parseL3Formula(f"x_ >= y_ && x_ < y_ + {INSTANT}")
        window.replaceArgument("x_", clock)
        window.replaceArgument("y_", instant)
        node.swapChildren(window)
        node.setType(libsbml.AST_LOGICAL_AND)


def _reads_time(node) -> bool:
    import libsbml

    children = (node.getChild(at) for at in range(node.getNumChildren()))
    return node.getType() == libsbml.AST_NAME_TIME or any(map(_reads_time, children))
