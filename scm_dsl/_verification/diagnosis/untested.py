"""What a pass leaves open, whichever checks made it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from scm_dsl._base.wording import joined, percent
from scm_dsl._io.trajectories.observed import Mask
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.conclusion import ENOUGH
from scm_dsl._verification.diagnosis.event_lines import unseen_parameters
from scm_dsl._verification.diagnosis.faults.patterns import ends_one_event_short
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.reference.kinetics import METER_NOISE
from scm_dsl._verification.report import RateEstimate

_MOST_GROUPS = 3  # wording: sets of reactions that make the same change


def untested(case: Case, findings: Sequence[Finding], left_out: Sequence[str]) -> Iterator[str]:
    """Phrases that follow "not tested:". `left_out` names the checks that reached no verdict."""
    yield from _reactions(case, [rate for each in findings for rate in each.rates])
    yield from _sums(case)
    yield from _events(case)
    yield from ends_one_event_short(case)
    if case.unseen:
        yield (
            f"the distribution of {unseen_parameters(case)}, other than through the counts: give a"
            " column for each"
        )
    end, stop = _end(case), case.network.time.stop
    if end < stop - case.network.time.step:
        yield f"times after t = {end:g}, where the data ends (the model goes on to {stop:g})"
    if not case.method.stochastic:
        yield "a rate that is off for part of the time only: each figure is for the whole solution"
        but = " after the start" * bool(case.model.randomness.uses)
        yield f"anything random{but}, since the output is a solution of the ODE"
        if "start" in left_out:
            yield "how the start is drawn, which needs more runs"
    elif left_out:
        yield f"what these checks see, as they do not suit the model or data: {joined(left_out)}"
    yield from (phrase for each in findings for phrase in each.untested)


def _end(case: Case) -> float:
    ends = case.paths.ends if case.paths.ends is not None else case.paths.times
    return float(ends[np.isfinite(ends)].max(initial=case.paths.times.max()))


def _reactions(case: Case, rates: Sequence[RateEstimate]) -> Iterator[str]:
    names = case.kinetics.names
    sizes = {each.name: each.detectable for each in rates}
    weak = {name: size for name, size in sizes.items() if size is None or size > ENOUGH}
    silent = [names[at] for at in np.flatnonzero(_is_silent(case)) if names[at] in weak]
    if silent:
        yield f"{joined(silent)}, which the data never shows firing"
    parts = [
        f"{name} ({'no figure' if size is None else f'only {percent(size)}'})"
        for name, size in weak.items()
        if name not in silent
    ]
    if parts:
        yield f"an error of {percent(ENOUGH)} in {joined(parts)}"


def _is_silent(case: Case) -> Mask:
    """By reaction: whether no step of the data can hold a firing, or no row gives it a rate."""
    paths, kinetics = case.paths, case.kinetics
    possible, seen = np.zeros((2, len(kinetics.names)), bool)
    first = kinetics.identify(kinetics.changes)
    for rows in case.blocks(paths.steps):
        jumps = case.jumps(rows)
        if paths.events:
            seen |= np.isin(first, kinetics.identify(jumps))
        else:
            possible |= kinetics.smooth(paths.states[rows], case.values(rows)).any(axis=0)
            for reaction, meter in kinetics.meters.items():
                seen[reaction] |= (jumps @ meter > METER_NOISE).any()
    if paths.events:
        return np.asarray(~seen)
    metered = np.isin(np.arange(len(seen)), list(kinetics.meters))
    if case.schedule.sets_counts:  # an event can move a meter back
        metered[:] = False
    # A rate that reads the time may act only between the rows, and a net flow only backwards.
    unsure = [case.network.reads_time(each.rate) or each.net for each in case.network.reactions]
    return np.asarray((metered & ~seen) | ~(possible | unsure))


def _sums(case: Case) -> Iterator[str]:
    alike = defaultdict(list)
    for reaction in case.network.reactions:
        alike[frozenset(reaction.changes)].append(reaction.name)
    groups = [joined(names) for changes, names in alike.items() if changes and len(names) > 1]
    if groups:
        more = " (and others)" * (len(groups) > _MOST_GROUPS)
        which = "; ".join(groups[:_MOST_GROUPS]) + more
        yield f"errors that cancel between reactions that make the same change: {which}"


def _events(case: Case) -> Iterator[str]:
    paths, schedule = case.paths, case.schedule
    end = _end(case)
    firsts = np.unique([time for time, _ in schedule.timetable.firsts()])
    if late := [f"{time:g}" for time in firsts if time > end]:
        yield f"what happens at t = {joined(late)}, after the data ends"
    if not schedule.triggers:
        return
    turned = np.zeros(len(schedule.triggers), bool)
    for rows in case.blocks(paths.steps):
        before, after = (
            schedule.tests(paths.states[each], case.changing[rows], paths.times[each])
            for each in (rows, rows + 1)
        )
        turned |= (after & ~before).any(axis=0)
    lines: dict[int, bool] = defaultdict(bool)
    for event, seen in zip(schedule.triggers, turned, strict=True):
        lines[event.line] |= bool(seen)
    if unseen := [str(line) for line, seen in lines.items() if not seen]:
        yield (
            f"the `when` on line {joined(unseen)}, unless it fired between rows: no row shows its"
            " condition turning true"
        )
