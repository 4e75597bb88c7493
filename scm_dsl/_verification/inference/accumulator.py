"""Summing the scores of steps: overall, by window of time, beside each change, and at low counts.

Which sums a step joins is known at its start, so each is still a martingale.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.e_process import MartingaleDifferences
from scm_dsl._verification.inference.scores import (
    MOST_GROUPS,
    OVERALL,
    TRIGGERED,
    Circumstance,
    Groups,
    ScoreStatistics,
    ScoreSums,
)

_MOST_DISCONTINUITIES = 12  # power: each takes a part of the level
_WINDOWS = 6  # power: about one for each phase of an epidemic
_MOMENTS = 50  # power: "just after" lasts an output step, or one part in so many of the time
_FEW = 10  # power: at such a count, an error of one individual is 10% of a rate
_LATE = ": outputs may be recorded one event late, or runs that die out may have been dropped"
_SLOW = ": the waits between events may not be exponential, or the clock may start late"


class ScoreAccumulator:
    def __init__(self, case: Case) -> None:
        self._case, reactions = case, len(case.kinetics.names)
        self.groups = groups = Groups.of(case.kinetics.names)
        runs, stop = case.paths.runs, float(case.paths.times.max())
        windows, sides = _windows(case.network.time.start, stop), edges(case, stop)
        few = Circumstance(f"when a reactant's count is {_FEW} or less")
        self._overall = ScoreSums.start(runs, groups, None, OVERALL)
        self._windows = ScoreSums.start(runs, groups, groups.broad, *windows)
        self._edges = ScoreSums.start(runs, groups, groups.broad, *sides)
        self._scarce = ScoreSums.start(runs, groups, np.arange(min(reactions, MOST_GROUPS)), few)
        self._triggered = ScoreSums.start(runs, groups, groups.broad, TRIGGERED)
        self._cuts = np.unique([(each.start, each.stop) for each in (*windows, *sides)])
        self.fisher, self.covariance = np.zeros((2, *[reactions * case.kinetics.is_small] * 2))

    def add(self, rows: Ints, terms: MartingaleDifferences, information: Floats) -> None:
        """Add the steps from these rows, each with a term for every group."""
        case, paths, broad = self._case, self._case.paths, self.groups.broad
        runs, starts, stops = paths.run_of[rows], paths.times[rows], paths.times[rows + 1]
        if case.schedule.follows_state:
            some = np.flatnonzero(self._since_change[rows] < _moment(case))
            part = np.ix_(some, broad)
            self._triggered = self._triggered.after(runs[some], terms[part], information[part])
        singles = slice(len(self._scarce.groups))
        scarce = case.kinetics.scarcest(paths.states[rows])[:, singles] <= _FEW
        some = np.flatnonzero(scarce.any(axis=1))
        few = scarce[some].astype(float)
        self._scarce = self._scarce.after(
            runs[some], terms[some, singles].times(few), information[some, singles] * few
        )
        if paths.events:  # all terms have the same bounds, so neighbours can be summed
            cells = np.searchsorted(self._cuts, starts, "right") + runs * (len(self._cuts) + 1)
            firsts = np.flatnonzero(np.diff(cells, prepend=-1))
            terms, information = terms.summed(firsts), np.add.reduceat(information, firsts)
            runs, starts = runs[firsts], starts[firsts]
        self._overall = self._overall.after(runs, terms, information)
        if len(broad) < len(self.groups.names):
            terms, information = terms[:, broad], information[:, broad]
        cuts = [each.start for each in self._windows.circumstances[1:]]
        window = np.searchsorted(cuts, starts, "right")
        self._windows = self._windows.after(runs, terms, information, window)
        for index, edge in enumerate(self._edges.circumstances):
            # When a wait will end is not known at its start, so it cannot decide the sum.
            begun = starts >= edge.start if paths.events else stops > edge.start
            some = np.flatnonzero(begun & (starts < edge.stop))
            self._edges = self._edges.after(runs[some], terms[some], information[some], index)

    def result(self, **rest: Any) -> ScoreStatistics:
        case, local = self._case, [self._windows, self._edges, self._scarce]
        local += [self._triggered] * case.schedule.follows_state
        matrices = self.fisher if case.kinetics.is_small else None, self.covariance
        return ScoreStatistics(case, self.groups, self._overall, local, *matrices, **rest)

    @cached_property
    def _since_change(self) -> Floats:
        """By row, the time since an event last changed a parameter."""
        paths = self._case.paths
        last = np.maximum.accumulate(np.arange(len(paths.times)) * self._case.has_changed)
        return np.where(last > paths.offsets[paths.run_of], paths.times - paths.times[last], np.inf)


def _windows(start: float, stop: float) -> list[Circumstance]:
    """A few stretches of a round length, which small changes in `stop` do not move."""
    rough = max(stop - start, 1e-300) / _WINDOWS
    power = 10.0 ** math.floor(math.log10(rough))
    width = next(step * power for step in (1, 2, 5, 10) if step * power >= rough)
    cuts = [start + k * width for k in range(_WINDOWS) if k == 0 or start + k * width < stop]
    return [
        Circumstance(f"between t = {cut:g} and {min(cut + width, stop):g}", cut, cut + width)
        for cut in cuts
    ]


def _moment(case: Case) -> float:
    time = case.network.time
    return min(time.step, (time.stop - time.start) / _MOMENTS)


def _ends_by_design(case: Case) -> bool:
    """Whether rows on a grid end at a time that was fixed, and not when the last run died out."""
    return not (case.paths.events or case.is_censored or case.is_absorbed(case.paths.last).all())


def edges(case: Case, stop: float) -> list[Circumstance]:
    """The start, the end, and each side of the first moments at which the model changes."""
    start = case.network.time.start
    width = min(_moment(case), (stop - start) / _MOMENTS)
    hints = () if case.paths.events else (_LATE, _SLOW)
    found = [Circumstance("right at the start", start, start + width, *hints)]
    if _ends_by_design(case):
        last = math.nextafter(stop, -math.inf)
        found.append(Circumstance("in the last interval", last, math.inf))
    counts = set() if case.paths.events else set(case.network.compartment_names)
    jumps = {t for t, event in case.schedule.timetable.firsts() if counts & set(event.targets)}
    for at in case.schedule.discontinuities(stop)[:_MOST_DISCONTINUITIES]:
        hint = f": the model changes at t = {at:g}, and the simulator may do so "
        late, early = hint + "late, or differently", hint + "early"
        instead = (at in jumps) * (
            f"the counts at t = {at:g} are not what the event there should leave: it may act"
            " late, or differently (an output at its time shows the state after it)"
        )
        found += [
            Circumstance(f"just after t = {at:g}", at, at + width, late, instead=instead),
            Circumstance(f"just before t = {at:g}", at - width, at, early, instead=instead),
        ]
    return found
