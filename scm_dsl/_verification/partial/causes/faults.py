"""The known faults of `diagnosis.faults`, as far as some columns can show them.

Every constant here bears on wording alone.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from scm_dsl._base.errors import Error
from scm_dsl._base.wording import count_text, counted
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._runtime.methods import method_named
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.faults import clocks
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.allowances.leap_bias import ON_STEP
from scm_dsl._verification.partial.causes.readings import with_columns
from scm_dsl._verification.partial.panel import columns_of, panels
from scm_dsl._verification.partial.possible import counts_of
from scm_dsl._verification.partial.reference_runs import ReferenceRuns

Passes = Callable[[Case], bool]

_RUNS = 200  # of the reference, to see what the columns should do
_SURELY = 10  # so many expected cases of something are never all missing by chance
_MOST = 0.6  # the share of the cases that must bear a mark
_CLEAR = 4.0  # a standard score from which a last row is short
_SHORT = 0.8  # of the last change that is due, against the share of the change before it
_MOST_STEPS = 20  # in an interval; one more than that looks like any small error


def known_faults(case: Case, finding: Finding, passes: Passes) -> tuple[str, ...]:
    """The diagnosis, given the finding of the check that says most."""
    said = finding.diagnosis or (finding.detail,)
    if finding.impossible and case.method.stochastic:  # that names its row, and needs no guess
        return said
    with suppress(Error):  # the model may not run under another reading of the data
        for cause in chain(
            _never_updated(case),
            _held_before_absorption(case),
            _counted_from_later(case, passes),
            _short_last_interval(case, passes),
        ):
            return (cause,)
        for cause in _one_step_too_many(case, passes):
            return (cause, f"or else {said[0]}")
        for cause in _fixed_step(case, finding, passes):
            return (said[0], f"or else {cause}", *said[1:])
    return said


def bears_a_mark(case: Case) -> bool:
    """Whether the rows show a known fault at a glance."""
    return any(chain(_never_updated(case), _held_before_absorption(case), _short_rows(case)))


def _series(case: Case) -> list[tuple[str, Floats, Floats]]:
    """Each column that counts individuals, in the data and in the reference, where it is seen."""
    if isinstance(readings := case.once(panels), str):
        return []
    panel, reference = readings[0], ReferenceRuns(case, readings[0])
    due = reference.draw(reference.some(reference.affordable(_RUNS) + 2), lambda runs: runs)
    return [
        (name, panel.given[:, seen, at], due[:, seen, at])
        for at, (name, quantity) in enumerate(panel.quantities.items())
        if quantity.counts_individuals and (seen := panel.seen[:, at]).sum() > 1
    ]


def _never_updated(case: Case) -> Iterator[str]:
    for name, ours, theirs in case.once(_series):
        moves = np.ptp(theirs, axis=1) >= 1
        if not np.ptp(ours, axis=1).any() and (moves.all() or moves.mean() * len(ours) >= _SURELY):
            value = "its first value" if np.ptp(ours) else count_text(ours[0, 0])
            yield (
                f"{name} is never updated, or what should change it never fires: it stays at"
                f" {value} in every row"
            )


def _held_before_absorption(case: Case) -> Iterator[str]:
    """No run reaches 0, and about as many as should stand still at 1."""
    for name, ours, theirs in case.once(_series) if case.method.stochastic else ():
        expected = (theirs[:, -2:] == 0).all(axis=1).mean() * len(ours)
        held = int((ours[:, -2:] == 1).all(axis=1).sum())
        if ours.all() and expected >= _SURELY and held >= _MOST * expected:
            yield (
                f"the state from before the last event is held: {name} never reaches 0, and in"
                f" {counted(held, 'run')} it stays at 1 to the end, so fill the remaining rows"
                " with the state after that event"
            )


def _counted_from_later(case: Case, passes: Passes) -> Iterator[str]:
    assert case.record is not None
    paths, start = case.record.paths, case.network.time.start
    firsts = paths.offsets[:-1]
    late = float(paths.times[0] - start)
    is_alike = not any(np.ptp(each[firsts]) for each in [paths.times, *counts_of(case).values()])
    if late and is_alike and passes(with_columns(case, replace(paths, times=paths.times - late))):
        yield (
            f"the times seem to be counted from {paths.times[0]:g}, and the model starts at"
            f" t = {start:g}: the data passes with {late:g} taken off each time"
        )


def _short_last_interval(case: Case, passes: Passes) -> Iterator[str]:
    assert case.record is not None
    sentence = next(_short_rows(case), "")
    if sentence and passes(with_columns(case, case.record.paths.without_last_time())):
        yield sentence


def _short_rows(case: Case) -> Iterator[str]:
    """For each column whose last change is clearly short, as the change before it is not."""
    assert case.record is not None
    paths, end = case.paths, float(case.paths.times.max())
    if paths.events or (np.diff(paths.offsets)[paths.times[paths.last] == end] < 3).any():
        return
    for name, *runs in case.once(_series):
        is_change = columns_of(case)[name][0].kind == "incidence"
        ours, theirs = ((each if is_change else np.diff(each))[:, -2:] for each in runs)
        if ours.shape[1] < 2 or not theirs.mean(axis=0).all():
            continue
        before, last = ours.mean(axis=0) / theirs.mean(axis=0)
        spread = theirs[:, -1].std() / abs(theirs[:, -1].mean())
        error = spread * np.sqrt(1 / len(ours) / case.record.mean_of + 1 / len(theirs))
        if last < min(_SHORT * min(before, 1), min(before, 1) - _CLEAR * error):
            yield clocks.short_last_row(last, end)


def _one_step_too_many(case: Case, passes: Passes) -> Iterator[str]:
    assert case.record is not None
    paths, start, gap = case.record.paths, case.network.time.start, clocks.even_gap(case)
    steps = round(gap / case.dt) if case.dt else 0
    if not (case.dt and 0 < steps <= _MOST_STEPS and abs(gap / case.dt - steps) < ON_STEP * steps):
        return
    if len(case.kinetics.names) == 1 or case.kinetics.reads_time or case.network.events:
        return
    times = start + (paths.times - start) * (steps + 1) / steps
    if passes(with_columns(case, replace(paths, times=times))):
        yield clocks.step_too_many(case.dt, steps, "each interval")


def _fixed_step(case: Case, finding: Finding, passes: Passes) -> Iterator[str]:
    """Fixed steps make rates look low."""
    is_high = any(each.low and each.low > 1 for each in finding.rates)
    if is_high or not case.method.exact or case.kinetics.sources is None:
        return
    gap = clocks.even_gap(case)
    dt = min(gap, case.network.time.step)
    if gap and passes(replace(case, method=method_named("binomial"), dt=dt)):
        yield f"this looks like a fixed-step method: try --method binomial --dt {dt:g}"
