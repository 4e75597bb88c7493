"""Informative censoring: runs whose rows depend on their future.

A run may stop for any reason that lies in its past. But a writer that stops at the last event, or
drops the rows in which nothing changes, has looked ahead: the silences are missing, and every rate
looks high. Such data cannot be told from a wrong simulator's, so a failure is judged again with
the silences put back.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.step_draws import restarts

_MOST_GROWTH = 50  # cost: runs that filling would grow by more have times of their own
_DRAWS = 64  # validity: the candidates for a last change; too few would make it look like any other
_ADVICE = "give every run a row at each output time, up to an end that is fixed beforehand"
_LOG_ADVICE = "end each run with a row that repeats its last state, at a time fixed beforehand"


def likely_cause(case: Case) -> str:
    return (
        "the runs have different rows, and if a run's end or rows depend on its future (it is cut"
        " near its last event, or unchanged rows are dropped), right rates look wrong:"
        f" {_LOG_ADVICE if case.paths.events else _ADVICE}"
    )


def completions(case: Case) -> Iterator[Case]:
    """The data as it would be if what it lacks were silence, or one last change and silence."""
    paths = case.paths
    ends = paths.times[paths.last]
    is_cut = (ends < ends.max()) & ~case.is_absorbed(paths.last)
    if not case.method.stochastic:
        return
    if paths.events:
        if paths.ends is None and is_cut.any():
            yield replace(case, paths=replace(paths, ends=np.full(paths.runs, ends.max())))
        return
    times = _shared_times(paths)
    rows = paths.row_at(np.arange(paths.runs)[:, None], times)
    has_holes = ((paths.times[rows] < times) & (times < ends[:, None])).any()
    if not (is_cut.any() or (has_holes and np.isin(paths.times, times).all())):
        return
    silent = case.with_rows(Observed.on_grid(times, paths.states[rows]), rows.ravel())
    yield silent
    if is_cut.any() and not case.is_hidden:
        yield _with_last_change(silent, times, np.where(is_cut, ends, np.inf))


def _shared_times(paths: Observed) -> Floats:
    """The grid that the runs were taken from. A run's last row may lie off it, at an event."""
    times = np.union1d(paths.times[paths.steps], [paths.times.max()])
    inner = len(paths.steps) - paths.runs
    if len(times) * paths.runs <= _MOST_GROWTH * len(paths.times) and 2 * len(times) <= inner:
        return times
    return paths.times[paths.rows(int(paths.times[paths.last].argmax()))]


def _with_last_change(silent: Case, times: Floats, ends: Floats) -> Case:
    """Each cut run gets one more change, drawn given that nothing follows it."""
    paths, random = silent.paths, silent.random("last change")
    states = paths.states.reshape(paths.runs, len(times), -1).copy()
    runs = np.flatnonzero(ends <= times[-2])
    draw = restarts(silent, "endings")
    for rows in silent.blocks(paths.row_at(runs, ends[runs]), _DRAWS):
        after = draw(rows, _DRAWS).astype(float).swapaxes(0, 1)
        rates = silent.kinetics.propensities(after, silent.values(rows)).sum(axis=-1)
        log_silence = -rates * (times[-1] - paths.times[rows + 1])
        # A run with only its first row may have had no event at all.
        log_silence[(after == paths.states[rows]).all(axis=-1) & (rows % len(times) > 0)] = -np.inf
        # The Gumbel-max trick picks each draw in proportion to its chance of that silence.
        picked = (log_silence + random.gumbel(size=rates.shape)).argmax(axis=0)
        for row, state in zip(rows, after[picked, np.arange(len(rows))], strict=True):
            run, position = divmod(row, len(times))
            states[run, position + 1 :] = state
    return replace(silent, paths=Observed.on_grid(times, states))
