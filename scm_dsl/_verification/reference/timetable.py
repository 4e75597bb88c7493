"""When `at` and `every` lines fire."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Expr
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._verification.reference.kinetics import Values

SAME_INSTANT = 1e-11  # rounding: a share of the time, by which 300 steps of 0.1 reach 30
_MOST_FIRINGS = 1_000_000  # cost: hourly for a century
_LARGEST_DENOMINATOR = 10**9  # rounding: nobody writes a time as a finer fraction
_EXACT = 2**53  # rounding: whole numbers up to this are floats


class Timetable:
    """The firings of the timed events. Repeats are written out only as far as is asked."""

    def __init__(self, network: FlatNetwork, values: Values) -> None:
        self._network, self._values = network, values
        self.events = [event for event in network.events if event.timed]
        self._horizon = -math.inf
        self._times, self._which = np.zeros(0), np.zeros(0, np.int64)
        self._edges = np.zeros(0)

    def until(self, stop: float) -> tuple[Floats, Ints]:
        """The times of the firings up to `stop` in order, and their places in `events`."""
        count = int(self.passed(np.array(stop)))
        return self._times[:count], self._which[:count]

    def firsts(self) -> list[tuple[float, Event]]:
        """Each event that ever fires, with its first time, in order."""
        start = self._network.time.start
        found = []
        for event in self.events:
            period = self._number(event.repeat.period) if event.repeat else 0.0
            soon = max(self._number(event.condition), start) + 2 * period
            found += [(float(time), event) for time in self._times_of(event, soon)[:1]]
        return sorted(found, key=lambda pair: pair[0])

    def passed(self, now: Floats) -> Ints:
        """How many firings there have been by each time."""
        self._cover(float(now[np.isfinite(now)].max(initial=self._network.time.start)))
        return np.asarray(self._edges.searchsorted(now, "right"))

    def due(self, after: Floats, now: Floats, among: Sequence[int] | None = None) -> Mask:
        """Whether an event fires in `(after, now]`: any, or one of those at some places."""
        last, first = self.passed(now), self.passed(after)
        if among is None:
            return last > first
        so_far = np.concatenate([[0], np.cumsum(np.isin(self._which, among))])
        return np.asarray(so_far[last] > so_far[first])

    def in_turn(self, after: Floats, now: Floats) -> Iterator[tuple[Event, Ints, Floats]]:
        """The firings in each `(after, now]` in order: an event, whose it is, and at what times."""
        last, following = self.passed(now), self.passed(after)
        while len(rows := np.flatnonzero(following < last)):
            which, times = self._which[following[rows]], self._times[following[rows]]
            for index in np.unique(which):
                yield self.events[index], rows[which == index], times[which == index]
            following[rows] += 1

    def _cover(self, stop: float) -> None:
        if stop <= self._horizon:
            return
        # Twice as far as is asked, so that a solver that creeps forward seldom comes back here.
        self._horizon = stop + max(stop - self._network.time.start, SAME_INSTANT * abs(stop))
        each = [self._times_of(event, self._horizon) for event in self.events]
        times = np.concatenate([np.zeros(0), *each])
        order = np.argsort(times, kind="stable")
        self._times = times[order]
        self._which = np.repeat(np.arange(len(each)), [len(part) for part in each])[order]
        self._edges = self._times - SAME_INSTANT * np.abs(self._times)

    def _times_of(self, event: Event, stop: float) -> Floats:
        origin, start = self._number(event.condition), self._network.time.start
        times = np.array([origin])
        if repeat := event.repeat:
            period = self._number(repeat.period)
            until = math.inf if repeat.until is None else self._number(repeat.until)
            span = min(stop, until) - max(origin, start)
            if not (period > 0 and span / period <= 2 * _MOST_FIRINGS):
                raise InputError(
                    f"the `every` on line {event.line} fires over {_MOST_FIRINGS:,} times, which is"
                    " more than verify follows: give a shorter time"
                )
            first = max(math.floor((start - origin) / period), repeat.first)
            last = math.ceil((min(stop, until) - origin) / period)
            times = _as_written(origin, period, np.arange(first, last + 1, dtype=float))
            times = times[times <= until + SAME_INSTANT * abs(until)]
        return np.asarray(times[times >= start])

    def _number(self, expr: Expr) -> float:
        return float(evaluate([self._network.expand(expr)], self._values)[0])


def _as_written(origin: float, period: float, counts: Floats) -> Floats:
    """`origin + counts*period`, rounded once: three periods of 0.1 end at 0.3."""
    a, b = (Fraction(each).limit_denominator(_LARGEST_DENOMINATOR) for each in (origin, period))
    scale = math.lcm(a.denominator, b.denominator)
    largest = (abs(a) + b * int(counts.max(initial=0)) + 1) * scale
    if (float(a), float(b)) != (origin, period) or largest >= _EXACT:
        return origin + counts * period
    return (int(a * scale) + counts * int(b * scale)) / scale
