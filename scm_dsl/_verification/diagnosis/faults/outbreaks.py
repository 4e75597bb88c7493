"""Data from which the runs that died out early were left out, as modellers often do on purpose.

What is left has looked into its own future, so right rates look wrong. Such data cannot be told
from that of a simulator whose runs never die out. So a failure is judged again with reference runs
in place of those that are missing, and if that clears it, the report is inconclusive.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import percent
from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask, Observed
from scm_dsl._verification.data.case import EXACT, Case
from scm_dsl._verification.data.sources import Shown, shown_by
from scm_dsl._verification.inference.reference_sample import is_affordable
from scm_dsl._verification.inference.step_draws import fresh_seed

_LEAST_MAJOR = 20  # wording: in counts moved, as by five cases of an SIR; less is no outbreak
_PILOT_RUNS, _MOST_PILOT_ROWS = 400, 1e6  # cost: to see whether runs die out at all
_FEWEST_MISSING = 7  # wording: so many runs are all missing by chance less than once in 1,000
_MOST_MISSING = 0.95  # cost: the share of the runs that is put back
_MOSTLY = 0.5  # wording: the share of the smaller runs that must have died out
_MOST_EXACT = 1e5  # cost: the firings of a run, beyond which leaps are set against leaps
_SPARE = 1.25  # cost: reference runs for each that should be needed

NOT_ALL = (
    "none of these runs dies out early, as many of the model's do. If such runs were left out, that"
    " bends these figures, though it does not account for the failure: give every run"
)

Rule = Callable[[Case], Mask]
"""Which runs would have been left out."""


def completions(case: Case) -> Iterator[tuple[Case, str]]:
    """The data with the minor outbreaks that it may lack, and a sentence that says so."""
    paths = case.paths
    if case.generated or not (case.method.stochastic and is_affordable(case)):
        return
    if (least := _sizes(case).min()) < _LEAST_MAJOR or not (paths.events or case.grid):
        return
    rules: list[Rule] = [lambda other: _sizes(other) < least]
    if not _has_died_out(case).any():
        rules.append(_has_died_out)
    runs = min(_PILOT_RUNS, _MOST_PILOT_ROWS * paths.runs / len(paths.times))
    pilot = _reference(case, "pilot of outbreaks", max(int(runs), 1))
    for is_minor in rules:
        minor = is_minor(pilot)
        share = float(minor.mean())
        if share > _MOST_MISSING or share * paths.runs < _FEWEST_MISSING:
            continue
        if minor.sum() >= _FEWEST_MISSING and _has_died_out(pilot)[minor].mean() >= _MOSTLY:
            yield _completed(case, is_minor, share), _sentence(share)


def _sentence(share: float) -> str:
    return (
        f"only major outbreaks seem to have been kept: about {percent(share)} of the model's runs"
        " die out sooner than any of these. That is no fault, but it makes right rates look wrong:"
        " give every run, with those that die out, or start from so many cases that none does. If"
        " no run was left out, the simulator is at fault"
    )


def _sizes(case: Case) -> Floats:
    """By run, how far all its counts move."""
    paths = case.paths
    moves = np.abs(case.jumps(paths.steps)).sum(axis=1)
    return np.bincount(paths.run_of[paths.steps], moves, paths.runs).astype(float)


def _has_died_out(case: Case) -> Mask:
    """By run: whether some spreading has ceased by its end, though births or waning may go on.

    A reaction spreads if its rate needs a count that it does not use up, as infection needs `I`.
    """
    network, last = case.network, case.paths.last
    spreading = [
        at
        for at, each in enumerate(network.reactions)
        if (names_in(network.expand(each.propensity)) - dict(each.uses_up).keys())
        & case.kinetics.column.keys()
    ]
    rates = case.kinetics.propensities(case.paths.states[last], case.values(last))
    is_idle = ~rates[:, spreading].all(axis=1) & bool(spreading)
    return np.asarray(is_idle | case.is_absorbed(last))


def _reference(case: Case, purpose: str, runs: int) -> Case:
    """Runs of the engine, as a case like this one."""
    options = {"runs": runs, "seed": fresh_seed(case.random(purpose)), **case.model.overrides}
    if case.paths.events:
        until = float(case.paths.times.max())
        log = case.engine.event_log(until=until, **options)
        paths = Observed(log.offsets, log.times, log.states.astype(float), True)
        return _like(case, replace(paths, ends=np.full(runs, until)), shown_by(case.model, log))
    assert case.grid is not None
    is_own = case.method.discrete_time or case.firings > _MOST_EXACT * case.paths.runs
    method, dt = (case.method, case.dt) if is_own else (EXACT, None)
    made = case.engine.simulate(method=method.name, dt=dt, times=case.grid[0], **options)
    return _like(case, Observed.on_grid(made.times, made.states), shown_by(case.model, made))


def _like(case: Case, paths: Observed, shown: Shown) -> Case:
    columns = {name: shown.parameters[name] for name in case.shown.parameters}
    return replace(case, paths=paths, shown=Shown(columns))


def _completed(case: Case, is_minor: Rule, share: float) -> Case:
    """The reference's runs in order, with the data's in place of its major ones."""
    runs = case.paths.runs
    others = _reference(case, "outbreaks", int(_SPARE * runs / (1 - share)) + _FEWEST_MISSING)
    minor = is_minor(others)
    majors = np.cumsum(~minor)
    picked = np.where(minor, runs + np.arange(len(minor)), majors - 1)[majors - ~minor < runs]
    return _joined(case, others, np.concatenate([picked, np.arange(majors[-1], runs)]))


def _joined(first: Case, second: Case, runs: Ints) -> Case:
    """Some runs of the two, where those of the second are numbered after those of the first."""
    ours, theirs = first.paths, second.paths
    offsets = np.concatenate([ours.offsets, ours.offsets[-1] + theirs.offsets[1:]])
    rows = np.concatenate([np.arange(offsets[run], offsets[run + 1]) for run in runs])
    ends = None
    if ours.ends is not None and theirs.ends is not None:
        ends = np.concatenate([ours.ends, theirs.ends])[runs]
    paths = Observed(
        np.concatenate([[0], np.cumsum(np.diff(offsets)[runs])]),
        np.concatenate([ours.times, theirs.times])[rows],
        np.concatenate([ours.states, theirs.states])[rows],
        ours.events,
        ends,
    )
    columns = {
        name: np.concatenate([each, second.shown.parameters[name]])[rows]
        for name, each in first.shown.parameters.items()
    }
    return replace(first, paths=paths, shown=Shown(columns))
