"""Faults in a simulator's clock. Each is undone by changing the rows' times, to see if they pass.

Every constant here bears on wording alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scm_dsl._base.wording import percent
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.alternatives import Retry
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.diagnosis.parameters.fitting import ParameterFit
from scm_dsl._verification.diagnosis.parameters.regressions import of_steps
from scm_dsl._verification.inference.allowances.leap_bias import ON_STEP
from scm_dsl._verification.inference.allowances.solver_error import error_bound
from scm_dsl._verification.reference.schedule import step_times

_CLEAR = 3.0  # a standard score from which a fault is worth another verification
_AS_GOOD = 0.9  # a fault must gain this share of what the best parameter does, beyond chance
_MOST_SUMMED = 10_000  # steps in an interval; one more than that is too little to see


def even_gap(case: Case) -> float:
    """The time between rows, or 0 if it varies."""
    spans = case.spans(case.paths.steps)
    is_even = not case.paths.events and len(spans) and np.allclose(spans, spans[0], rtol=ON_STEP)
    return float(f"{spans[0]:.9g}") if is_even else 0.0


def _with_times(case: Case, times: Floats) -> Case:
    if case.method.discrete_time and case.dt:
        start = case.network.time.start
        times = step_times(start, case.dt, ((times - start) / case.dt).round())
    return replace(case, paths=replace(case.paths, times=times))


def _is_promising(case: Case, gain: float, fit: ParameterFit) -> bool:
    chance = _CLEAR**2 * case.method.stochastic
    return gain > max(chance, _AS_GOOD * fit.gain - chance)


def one_step_too_many(
    case: Case, finding: Finding, fit: ParameterFit, retry: Retry
) -> Iterator[str]:
    gap = even_gap(case)
    steps = round(gap / case.dt) if case.dt else 0
    if not (case.dt and steps and abs(gap / case.dt - steps) < ON_STEP * steps):
        return
    if len(case.kinetics.names) == 1:  # a wrong rate looks the same, and is likelier
        return
    if case.kinetics.reads_time or case.network.events:  # then rows cannot just be moved apart
        ends = [(x.low, x.high) for x in finding.rates if x.low and x.high]
        is_even = finding.explained and len(ends) > 1
        if is_even and all(1 < low <= 1 + 1 / steps <= high for low, high in ends):
            yield step_too_many(case.dt, steps, "each interval")
        return
    counts = _step_counts(case, gap, case.dt, steps)
    best, is_likely = counts[0], case.has_every_step  # a further step can break the structure
    if fit.gain_of:
        gains = [fit.gain_of(partial(_after_steps, each, gap)) for each in counts]
        best, is_likely = counts[int(np.argmax(gains))], _is_promising(case, max(gains), fit)
    if is_likely and retry(_after_steps(best, gap, case))[0]:
        some = f"{(best > steps).sum()} of the {len(best)} intervals, as rounding decides"
        yield step_too_many(case.dt, steps, "each interval" if (best > steps).all() else some)


def step_too_many(dt: float, steps: int, where: str) -> str:
    return (
        f"the loop takes one step too many in {where}: the data fits {steps + 1} steps of {dt:g}"
        f" between rows, where there should be {steps}, so count the steps and do not compare a"
        " summed time with the end"
    )


def _step_counts(case: Case, gap: float, dt: float, steps: int) -> list[Ints]:
    """By interval, for each kind of faulty loop. The first always takes one step more.

    The others add `dt` to a clock, which starts at either end of the interval, until that reaches
    or passes its end. Rounding then decides.
    """
    start = case.network.time.start
    starts = start + gap * np.arange(round((case.paths.times.max() - start) / gap))
    counts = [np.full(len(starts), steps + 1)]
    for first in (starts, starts + gap) if steps <= _MOST_SUMMED else ():
        clock = first.copy()
        for _ in range(steps):
            clock += dt
        counts += [steps + x for x in (clock < first + gap, clock <= first + gap) if x.any()]
    return counts


def _after_steps(counts: Ints, gap: float, case: Case) -> Case:
    """With each row at the time that so many steps in each interval would reach."""
    start, dt = case.network.time.start, case.dt or 0.0
    reached = start + dt * np.concatenate([[0], np.cumsum(counts)])
    return _with_times(case, reached[((case.paths.times - start) / gap).round().astype(int)])


def mistimed_rates(case: Case, fit: ParameterFit, retry: Retry) -> Iterator[str]:
    """The rates change with time as they should, but one row or one step out."""
    network, gap, gain_of = case.network, even_gap(case), fit.gain_of
    follows_time = case.kinetics.reads_time or network.changing_parameters
    if not (gap and gain_of and follows_time) or case.schedule.sets_counts:
        return
    units = {case.dt or gap: "step", gap: "interval"}
    gains = {x: gain_of(partial(_shifted, x)) for unit in units for x in (unit, -unit)}
    shift = max(gains, key=gains.__getitem__)
    if not _is_promising(case, gains[shift], fit):
        return
    is_best = gains[shift] > gain_of(partial(_shifted, 2 * shift))
    if is_best and retry(_shifted(shift, case), by_steps=True)[0]:
        when, sign = ("early", "+") if shift > 0 else ("late", "-")
        yield (
            f"time-varying rates act one {units[abs(shift)]} {when}: the data passes if the"
            f" simulator's rates at t are the model's at t {sign} {abs(shift):g}, so check the time"
            " or the index at which they are read"
        )


def _shifted(shift: float, case: Case) -> Case:
    return _with_times(case, case.paths.times + shift)


def short_last_interval(case: Case, retry: Retry) -> Iterator[str]:
    paths = case.paths
    ends = paths.last[(paths.times[paths.last] == paths.times.max()) & (np.diff(paths.offsets) > 2)]
    if paths.events or case.is_hidden or not len(ends):
        return
    if case.model.randomness.uses and not case.method.stochastic:  # each run has its own solution
        return
    share = (_share_of_steps if case.method.stochastic else _share_of_solution)(case, ends)
    if share is None:
        return
    rows = np.delete(np.arange(len(paths.times)), ends)
    offsets = paths.offsets - np.searchsorted(ends, paths.offsets)
    earlier = replace(paths, offsets=offsets, times=paths.times[rows], states=paths.states[rows])
    if retry(case.with_rows(earlier, rows))[0]:
        yield short_last_row(share, float(paths.times.max()))


def short_last_row(share: float, time: float) -> str:
    part = f"about {percent(round(share, 2))}" if share > 0.05 else "little or none"
    return (
        f"the last row covers only part of its interval ({part} of it): without the row at"
        f" t = {time:g} the data passes, so check where the loop ends"
    )


def _share_of_steps(case: Case, ends: Ints) -> float | None:
    """The last change over that expected, if it is clearly less than the step before has."""
    shares, variance = [], 0.0
    for rows in (ends - 1, ends - 2):
        steps = of_steps(rows[: case.block_length(len(case.kinetics.column))], case)
        information = float((steps.predicted**2).sum()) + 1e-300
        shares.append(1 + float((steps.residuals * steps.predicted).sum()) / information)
        variance += 1 / information
    last, before = shares
    return last if min(before, 1) - last > _CLEAR * np.sqrt(variance / 2) else None


def _share_of_solution(case: Case, ends: Ints) -> float | None:
    bound, states, last = case.once(error_bound), case.paths.states, ends[0]
    beyond = np.abs(states - bound.exact) > bound.allowed
    if beyond[:last].any() or not beyond[last].any():
        return None
    made, due = ((x[last] - x[last - 1]) / bound.allowed[last] for x in (states, bound.exact))
    share = float(made @ due / (due @ due + 1e-300))
    is_along = np.linalg.norm(made - share * due) < (1 - share) * np.linalg.norm(due) / 2
    return share if share >= 0 and is_along else None
