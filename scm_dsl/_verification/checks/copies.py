"""Runs that repeat other runs, more than chance allows.

Null hypothesis: the runs are independent. Short or quiet runs are often alike by luck, so a repeat
counts only for as much as it was unlikely. Set a step among n draws, of which k equal the earlier
run's outcome. The factor (n + 1)/(k + 1) if the step equals it too, and 0 if not, has mean at most
1 by exchangeability. The product over a stretch of runs is an e-value. It is divided by runs^3, the
number of ways to choose the lag, the first run and the last (Bonferroni).
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from scm_dsl._io.trajectories.observed import Ints
from scm_dsl._verification.checks import (
    STOCHASTIC,
    Check,
    Needs,
)
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import moved, set_by_event
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.compensator import Compensator
from scm_dsl._verification.inference.step_draws import binomial_steps, restarts

_DRAWS = 15  # power: a step can multiply the e-value by one more than this
_FEWEST_STEPS, _MOST_STEPS, _MOST_FIRINGS = 20, 2000, 1e7  # cost: a few steps settle it
_LAGS, _PATHS = 6, 8  # cost: the commonest lags, and the commonest paths, that are followed up


def run(case: Case, level: float) -> Iterator[Finding]:
    paths = case.paths
    seen: dict[int, int] = {}
    keys = (
        hash((paths.times[rows].tobytes(), paths.states[rows].tobytes()))
        for rows in map(paths.rows, range(paths.runs))
    )
    originals = np.array([seen.setdefault(key, run) for run, key in enumerate(keys)])
    repeats = np.flatnonzero(originals != np.arange(paths.runs))
    if not len(repeats):
        yield Finding("no two runs are the same", 1.0)
        return
    moves = np.bincount(paths.run_of[paths.steps[moved(paths)]], minlength=paths.runs)
    stretches = [_stretch(originals, moves, lag) for lag in _lags(originals, repeats, moves)]
    lag, first, last = max(stretches, key=lambda each: moves[each[1] : each[2] + 1].sum())
    log_e = _log_e_value(case, first, last) - 3 * math.log(paths.runs)
    p_value = math.exp(-max(log_e, 0))
    if p_value > level:
        yield Finding(f"{len(repeats):,} runs equal an earlier one, as chance allows", p_value)
        return
    name = paths.label
    if len(seen) == 1:
        which = f"all {paths.runs:,} runs are the same"
    elif first == last:
        which = f"run {name(first)} repeats run {name(first - lag)}"
    else:
        earlier = f"{name(first - lag)} to {name(last - lag)}"
        which = f"runs {name(first)} to {name(last)} repeat runs {earlier}"
    if len(repeats) > last - first + 1:
        which += f", and only {len(seen):,} of the {paths.runs:,} runs differ"
    yield Finding(f"{which}: a seed is shared", p_value)


def _lags(originals: Ints, repeats: Ints, moves: Ints) -> set[int]:
    """The likeliest distances from a run back to the one that it repeats."""
    votes: Counter[int] = Counter()
    for run in repeats:
        votes[int(run - originals[run])] += int(moves[run]) + 1
    busiest = repeats[moves[repeats].argmax()]
    lags = {int(busiest - originals[busiest]), *(lag for lag, _ in votes.most_common(_LAGS))}
    # With few possible paths, a run's first twin is seldom its source. Count twins at every lag.
    runs = len(originals)
    common = [kind for kind, _ in Counter(originals.tolist()).most_common(_PATHS)]
    marks = (originals == kind for kind in common)
    spectra = (np.abs(np.fft.rfft(each - each.mean(), 2 * runs)) for each in marks)
    twins = np.fft.irfft(sum(each**2 for each in spectra))[1:runs]
    return lags | {int(twins.argmax()) + 1}


def _stretch(originals: Ints, moves: Ints, lag: int) -> tuple[int, int, int]:
    """The lag, and the first and last of the busiest runs in a row that repeat at that lag."""
    same = np.concatenate([np.zeros(lag, bool), originals[lag:] == originals[:-lag], [False]])
    bounds = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2) + 1
    if not len(bounds):
        return lag, 1, 0
    before = np.concatenate([[0], np.cumsum(moves)])
    first, after = bounds[(before[bounds[:, 1]] - before[bounds[:, 0]]).argmax()]
    return lag, int(first), int(after) - 1


def _log_e_value(case: Case, first: int, last: int) -> float:
    """No factor is under 1, so leaving some out is safe."""
    paths = case.paths
    rows = paths.steps[moved(paths)]
    rows = rows[(paths.run_of[rows] >= first) & (paths.run_of[rows] <= last)]
    if case.is_hidden:  # only while no event is known to have fired
        rows = rows[
            (case.changing[rows] == case.changing[case.first_rows[paths.run_of[rows]]]).all(axis=1)
        ]
    firings = 0 if case.method.discrete_time else case.firings / len(paths.steps)
    rows = rows[: int(np.clip(_MOST_FIRINGS / (firings + 1), _FEWEST_STEPS, _MOST_STEPS))]
    if not len(rows):
        return 0.0
    if paths.events:
        # The chance of an event at a given time is at most the rate times the clock's resolution.
        rows = rows[(case.spans(rows) > 0) & ~set_by_event(case, rows)]
        rates = Compensator(case).increments(rows).sum(axis=1) / case.spans(rows)
        chances = 2 * rates * rounding(paths.times)[rows + 1]
        return float(-np.log(chances[chances > 0].clip(None, 1)).sum())
    sampler = binomial_steps if case.has_every_step else restarts
    draw, total = sampler(case, "copies"), 0.0
    for block in case.blocks(rows, _DRAWS):
        agree = (draw(block, _DRAWS) == paths.states[block + 1, None]).all(axis=-1).sum(axis=1)
        total += np.log((_DRAWS + 1) / (agree + 1)).sum()
    return total


def _can_be_redrawn(case: Case) -> bool:
    return not (case.unseen or case.hides_stops or case.model.randomness.moves_events)


_NEEDS: Needs = {
    **STOCHASTIC,
    "two runs or more": lambda case: case.paths.runs > 1,
    "steps that can be drawn again from their rows": _can_be_redrawn,
}
CHECK = Check("copies", run, _NEEDS, weight=0.5, overrules=True)
