"""Change over time: when rates jump, and what events do."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scm_dsl._core.evaluate import evaluate
from scm_dsl._core.expr import COMPARISONS, TABLES, Call, Expr, names_in, walk
from scm_dsl._core.network import Event
from scm_dsl._verification.kinetics import Kinetics, Values
from scm_dsl._verification.paths import Floats, Ints, Mask, Observed

_SWITCHES = COMPARISONS | {"floor", "ceil", "round"}
_SCAN_POINTS = 2**14
_LONGEST_CASCADE = 100


class Schedule:
    """Events and breakpoints. `changing` is always `(states, parameters that events set)`."""

    def __init__(self, kinetics: Kinetics, values: Values) -> None:
        self._kinetics = kinetics
        self._network = network = kinetics.network
        self._values = {each.name: values[each.name] for each in network.parameters}
        self._initial = np.array([[values[name] for name in network.compartment_names]], float)
        timed = [
            (float(evaluate([network.expand(event.condition)], values)[0]), event)
            for event in network.events
            if event.timed
        ]
        self.timed = sorted(
            (pair for pair in timed if pair[0] >= network.time.start), key=lambda pair: pair[0]
        )
        self.times = np.array([time for time, _ in self.timed], float)
        self.triggers = [event for event in network.events if not event.timed]
        self._tests = [network.expand(event.condition) for event in self.triggers]
        self.sets_counts = not network.assigned.isdisjoint(network.compartment_names)
        self.triggers_read_time = network.reads_time(*self._tests)

    @cached_property
    def follows_state(self) -> bool:
        """Whether the parameters that events set depend on the path, and not just on the time."""
        network = self._network
        return any(
            not event.timed or not names_in(network.expand(value)).isdisjoint(self._kinetics.column)
            for event in network.events
            for name, value in event.assignments
            if name in network.changing_parameters
        )

    def values(self, changing: Floats, times: Floats | float) -> Values:
        columns = zip(self._network.changing_parameters, changing.T, strict=True)
        return {**self._values, **dict(columns), "t": times}

    @cached_property
    def start(self) -> tuple[Floats, Floats]:
        """The counts and changing parameters, each as one row, after events at the start time."""
        states, now = self._initial.copy(), np.array([self._network.time.start])
        changing = np.array([[self._values[name] for name in self._network.changing_parameters]])
        self.apply(states, changing, self.tests(states, changing, now), now - np.inf, now)
        return states, changing

    def tests(self, states: Floats, changing: Floats, times: Floats) -> Mask:
        """`(states, triggers)`."""
        result = np.zeros((len(states), len(self._tests)), bool)
        if self._tests:
            scope = self._kinetics.scope(states, self.values(changing, times))
            for index, value in enumerate(evaluate(self._tests, scope)):
                result[:, index] = value
        return result

    def apply(
        self, states: Floats, changing: Floats, were: Mask, after: Floats, now: Floats
    ) -> None:
        """In place, fire the timed events in `(after, now]`, then triggers that turned true."""
        for time, event in self.timed:
            due = _reached(time, now) & ~_reached(time, after)
            self._assign(event, due, states, changing, np.full(len(now), time))
        were = were.copy()
        for _ in range(_LONGEST_CASCADE * len(self.triggers)):
            tests = self.tests(states, changing, now)
            were &= tests
            turned = tests & ~were
            if not turned.any():
                return
            first = np.where(turned.any(axis=1), turned.argmax(axis=1), -1)
            for index, event in enumerate(self.triggers):
                self._assign(event, first == index, states, changing, now)
                were[:, index] |= first == index

    def _assign(
        self, event: Event, where: Mask, states: Floats, changing: Floats, times: Floats
    ) -> None:
        if not where.any():
            return
        scope = self._kinetics.scope(states[where], self.values(changing[where], times[where]))
        results = evaluate((self._network.expand(value) for _, value in event.assignments), scope)
        for (name, _), result in zip(event.assignments, results, strict=True):
            if name in self._kinetics.column:
                states[where, self._kinetics.column[name]] = result
            else:
                changing[where, self._network.changing_parameters.index(name)] = result

    def due(self, after: Floats, now: Floats) -> Mask:
        """Whether a timed event falls in `(after, now]`."""
        edges = self.times - _rounding(self.times)
        return np.asarray(
            np.searchsorted(edges, now, "right") > np.searchsorted(edges, after, "right")
        )

    def replay(self, paths: Observed, *, guess: bool = False) -> Floats:
        """The changing parameters after each row, if events fire only where the rows show it.

        With `guess`, a trigger also fires where the path was heading through its threshold: an
        event often turns the path back before the next row.
        """
        changing = np.tile(self.start[1], (len(paths.times), 1))
        rows = paths.steps if changing.size else paths.steps[:0]
        states, times = paths.states.copy() if guess and len(rows) else paths.states, paths.times
        while len(rows):  # each round finds every run's next event
            if guess:
                states[rows + 1] = self._furthest(paths, rows, changing[rows])
            were = self.tests(states[rows], changing[rows], times[rows])
            turned = self.tests(states[rows + 1], changing[rows], times[rows + 1]) & ~were
            hits = np.flatnonzero(turned.any(axis=1) | self.due(times[rows], times[rows + 1]))
            runs, first = np.unique(paths.run_of[rows[hits]], return_index=True)
            at = rows[hits[first]]
            new = changing[at]
            self.apply(states[at + 1], new, were[hits[first]], times[at], times[at + 1])
            for row, end, parameters in zip(at, paths.offsets[runs + 1], new, strict=True):
                changing[row + 1 : end] = parameters
            done = np.full(paths.runs, len(times))
            done[runs] = at
            rows = rows[rows > done[paths.run_of[rows]]]
        return changing

    def _furthest(self, paths: Observed, rows: Ints, changing: Floats) -> Floats:
        """The next rows, or where the path was heading if that would have met a trigger."""
        kinetics, here, there = self._kinetics, paths.states[rows], paths.states[rows + 1]
        now, then = paths.times[rows], paths.times[rows + 1]
        firings = kinetics.propensities(here, self.values(changing, now)) * (then - now)[:, None]
        drift, noise = kinetics.drift(firings), np.sqrt(firings @ kinetics.sparse_changes.power(2))
        ahead = (here + drift + np.sign(drift) * noise).clip(0)
        met = self.tests(ahead, changing, then) & ~self.tests(there, changing, then)
        met &= ~self.tests(here, changing, now)
        return np.where(met.any(axis=1, keepdims=True), ahead, there)

    def breakpoints(self, stop: float) -> Floats:
        """The times between the start and `stop` at which a rate may jump or bend."""
        start = self._network.time.start
        found = np.unique([*self.times, *self._switching_times(start, stop)])
        found = found[(found > start) & (found < stop)]
        return found[np.diff(found, prepend=-np.inf) > _rounding(found)]

    def _switching_times(self, start: float, stop: float) -> Iterator[float]:
        if not (self._kinetics.reads_time or self.triggers_read_time):
            return
        rates = [self._network.expand(reaction.rate) for reaction in self._network.reactions]
        for node in walk(*rates, *self._tests):
            if not isinstance(node, Call):
                continue
            if node.op in TABLES:
                yield from map(float, evaluate(node.args[1::2], self._values))
            elif node.op in _SWITCHES and names_in(node) - self._values.keys() == {"t"}:
                yield from self._jumps(node, start, stop)

    def _jumps(self, expr: Expr, start: float, stop: float) -> Floats:
        """Where a step function of time jumps. Each side of a short pulse is its own function."""

        def at(times: Floats) -> Floats:
            return evaluate([expr], {**self._values, "t": times})[0]

        grid = np.linspace(start, stop, _SCAN_POINTS)
        cells = np.flatnonzero(at(grid[1:]) != at(grid[:-1]))
        low, high = grid[cells], grid[cells + 1]
        for _ in range(60):
            middle = (low + high) / 2
            same = at(middle) == at(low)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return high


def _rounding(times: Floats | float) -> Floats:
    """Times this close are the same time: 300 steps of 0.1 reach 30."""
    return np.asarray(1e-11 * np.abs(times))


def _reached(time: float, now: Floats | float) -> Mask:
    return np.asarray(now >= time - _rounding(time))
