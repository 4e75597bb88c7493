"""Finding the files, and trying one without letting it end the benchmark."""

import signal
import tarfile
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import scm_dsl


@contextmanager
def unpacked(folder: Path) -> Iterator[list[Path]]:
    """Every `.xml` file under the folder, those in archives included, in order of name."""
    with tempfile.TemporaryDirectory() as scratch:
        for at, path in enumerate(folder.rglob("*.tar.gz")):
            with tarfile.open(path) as archive:
                archive.extractall(Path(scratch, str(at)), filter="data")
        yield sorted([*folder.rglob("*.xml"), *Path(scratch).rglob("*.xml")], key=lambda p: p.name)


@dataclass
class Attempt:
    outcome: str = "refused"
    """`solved`, `refused` before solving, `stopped` with a clear error on the way, or `crashed`."""
    cause: str = ""
    warnings: list[str] = field(default_factory=list)
    result: scm_dsl.Result | None = None
    seconds: float = 0.0
    """Of CPU, from the loaded model to its solution."""

    def column(self, id_: str) -> np.ndarray | None:
        """None if the import offers nothing by that name."""
        for name in (id_, f"{id_}_"):  # an id such as `t` gains an underscore
            try:
                return np.asarray(self.result[name][0], float)
            except KeyError:
                continue
        return None


def attempt(path: Path, times: np.ndarray, patience: float) -> Attempt:
    """`patience` is in seconds of CPU."""
    tried = Attempt()
    with warnings.catch_warnings(record=True, action="always") as caught, _limited(patience):
        try:
            model = scm_dsl.load(path)
            start = time.process_time()
            try:
                tried.result = model.simulate(method="ode", times=times, threads=1)
            finally:
                tried.seconds = time.process_time() - start
            tried.outcome = "solved"
        except (scm_dsl.SimulationError, TimeoutError) as error:
            tried.outcome, tried.cause = "stopped", " ".join(str(error).split())
        except scm_dsl.InputError as error:
            found = getattr(error, "diagnostics", None)
            tried.outcome, tried.cause = "refused", found[0].message if found else str(error)
        except Exception as error:
            tried.outcome, tried.cause = "crashed", repr(error)
    tried.warnings = [str(each.message).removeprefix(f"{path}: ") for each in caught]
    return tried


@contextmanager
def _limited(patience: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TimeoutError(f"not solved in {patience:g} s")

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, patience)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def flat_document(path: Path):
    """libSBML's reading of the file, with any submodels written out."""
    import libsbml

    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp") is not None:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    return document
