"""Published models, against libRoadRunner.

The files give no times, so each runs to about t = 100, with outputs that fall on no round time: at
an event's own instant, tools differ on what to show. Every species, and all that has a rate rule,
must be within 0.1% of its own largest value. A larger gap needs one of the explanations below,
each of which is a test that is run here.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.sbml.attempts import Attempt, attempt, flat_document
from benchmarks.sbml.second_opinion import Settings, solution

TIMES = 1.0137 * np.arange(100)
TOLERANCE = 1e-3
_PATIENCE = 15.0  # seconds of CPU
_NOISE = 1e-9  # of the median of the variables' peaks: a smaller peak is judged as if it were this
_USUAL = Settings(1e-10, 1e-14)
_CAREFUL = Settings(1e-12, 1e-20, longest_step=0.002)
_LOOSE = Settings(1e-8, 1e-12, longest_step=0.002)
_MENDED = Settings(1e-10, 1e-14, longest_step=0.002, mended=True)
_AS_SENSITIVE = 10  # times the gap between libRoadRunner's own solutions

AGREES, UNEXPLAINED = "within 0.1%", "differs, unexplained"
WITH_CARE = "within 0.1% once libRoadRunner has short steps and other tolerances"
MENDED = "within 0.1% once libRoadRunner is kept from missing an instant, or `rateOf`"
SENSITIVE = "libRoadRunner's own solutions part as soon, when its tolerances change"
BOTH_STOP = "neither tool can solve it to the end, and they agree until then"
THEY_STOP = "libRoadRunner fails, and agrees for as long as it runs"
EXPLAINED = (WITH_CARE, MENDED, SENSITIVE, BOTH_STOP, THEY_STOP)


class Verdict(NamedTuple):
    outcome: str
    detail: str = ""
    seconds: float = 0.0


def models(files: list[Path]) -> list[Path]:
    return [path for path in files if path.match("BIOMD*.xml")]


def judge(path: Path, cache: Path | None = None) -> Verdict:
    tried = attempt(path, TIMES, _PATIENCE)
    if tried.outcome in ("refused", "crashed"):
        return Verdict(tried.outcome, tried.cause)
    ids = _variables(path)
    reference = partial(solution, path, ids, TIMES, cache=cache)
    if tried.outcome == "stopped":
        furthest = _furthest([reference(each) for each in (_USUAL, _CAREFUL, _LOOSE)])
        alike = not _is_whole(furthest) and _agrees_until_the_stop(path, ids, furthest)
        return Verdict(BOTH_STOP if alike else UNEXPLAINED, tried.cause, tried.seconds)
    ours = _table(tried, ids)
    gaps = _gaps(ours, reference(_USUAL))
    if (gaps <= TOLERANCE).all():
        return Verdict(AGREES, "", tried.seconds)
    outcome = _explanation(ours, [reference(each) for each in (_USUAL, _CAREFUL, _LOOSE)])
    if outcome != WITH_CARE and (_gaps(ours, reference(_MENDED)) <= TOLERANCE).all():
        outcome = MENDED
    row, column = np.argwhere(~(gaps <= TOLERANCE))[0]
    detail = f"{ids[column]} from t = {TIMES[row]:.4g}, by up to {np.nan_to_num(gaps).max():.2g}"
    return Verdict(outcome, "; ".join([detail, *tried.warnings]), tried.seconds)


def _explanation(ours: np.ndarray, references: list[np.ndarray]) -> str:
    whole = list(filter(_is_whole, references))
    if not whole:
        return THEY_STOP if _agrees_while_it_runs(ours, _furthest(references)) else UNEXPLAINED
    if any((_gaps(ours, each) <= TOLERANCE).all() for each in whole):
        return WITH_CARE
    theirs = np.max([_worst_so_far(a, b) for a in whole for b in whole], axis=0)
    nearest = np.min([_worst_so_far(ours, each) for each in whole], axis=0)
    as_close = (nearest <= np.maximum(TOLERANCE, _AS_SENSITIVE * theirs)).all()
    return SENSITIVE if as_close and theirs[-1] > TOLERANCE else UNEXPLAINED


def _furthest(references: list[np.ndarray]) -> np.ndarray:
    return max(references, key=lambda each: np.isfinite(each).sum())


def _agrees_while_it_runs(ours: np.ndarray, theirs: np.ndarray) -> bool:
    reached = np.isfinite(theirs).all(axis=1)
    return bool(reached[1] and (_gaps(ours[: reached.sum()], theirs[reached]) <= TOLERANCE).all())


def _agrees_until_the_stop(path: Path, ids: list[str], theirs: np.ndarray) -> bool:
    reached = int(np.isfinite(theirs).all(axis=1).sum())
    shorter = attempt(path, TIMES[: max(reached, 1)], _PATIENCE)
    return shorter.outcome == "solved" and _agrees_while_it_runs(_table(shorter, ids), theirs)


def _worst_so_far(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(_gaps(ours, theirs).max(axis=1))


def _variables(path: Path) -> list[str]:
    document = flat_document(path)
    model = document.getModel()
    ids = [each.getId() for each in model.getListOfSpecies()]
    rules = [each for each in model.getListOfRules() if each.isRate() or not ids]
    return list(dict.fromkeys([*ids, *(each.getVariable() for each in rules)]))


def _table(tried: Attempt, ids: list[str]) -> np.ndarray:
    columns = (tried.column(id_) for id_ in ids)
    return np.column_stack(
        [np.full(len(tried.result.times), np.nan) if x is None else x for x in columns]
    )


def _is_whole(table: np.ndarray) -> bool:
    return bool(np.isfinite(table[-1]).all())


def _gaps(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """As shares of each variable's peak. NaN where either has no value."""
    peaks = np.nan_to_num(abs(theirs), posinf=0).max(axis=0)
    least = _NOISE * np.median(peaks[peaks > 0]) if peaks.any() else _NOISE
    with np.errstate(all="ignore"):
        return abs(ours - theirs) / np.maximum(peaks, least)
