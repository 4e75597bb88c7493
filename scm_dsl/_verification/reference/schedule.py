"""Change over time: when rates jump, and what events do."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import TIME, Call, Expr, Symbol, fold, names_in, substitute
from scm_dsl._expr.operators import COMPARISONS
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._model.flat import Event
from scm_dsl._verification.reference.draws import Random, realise
from scm_dsl._verification.reference.forcing import Forcing, Mesh
from scm_dsl._verification.reference.kinetics import Kinetics, Values
from scm_dsl._verification.reference.timetable import SAME_INSTANT, Timetable

_LONGEST_CASCADE = 100  # cost: triggers that set each other off so many times never settle
_SAME_STEP = 1e-9  # rounding: times that differ by this share of a step are the same
_DIGITS = 14  # rounding: those of a float that survive a sum and a product
_MOMENT = "the moment"


class Schedule:
    """Events and discontinuities. `changing` is always `(states, varying parameters)`.

    Given `random`, events act as in a stochastic method: they make their draws, and move whole
    individuals. Without, they act as in the ODE, where a draw is its mean.
    """

    def __init__(self, kinetics: Kinetics, values: Values, varying: Sequence[str]) -> None:
        self._kinetics, self.varying = kinetics, varying
        self._network = network = kinetics.network
        self._values = {each.name: values[each.name] for each in network.parameters}
        self._initial = np.array([[values[name] for name in network.compartment_names]], float)
        self.timetable = Timetable(network, values)
        self.triggers = [event for event in network.events if not event.timed]
        self.ends_run = np.array([event.stops for event in self.triggers], bool)
        self._tests = [network.expand(event.condition) for event in self.triggers]
        self._effects = {id(e): tuple(map(network.expand, e.values)) for e in network.events}
        self.sets_counts = not network.assigned.isdisjoint(network.compartment_names)
        self.triggers_read_time = network.reads_time(*self._tests)
        rates = [each.rate for each in network.reactions]
        self.forcing = Forcing(network, rates + self._tests, self._values, varying)
        self._clocks = Forcing(network, self._tests, self._values, varying)
        flowing = {name for each in network.reactions for name, _ in each.changes}
        self._tests_at_moment = [_at_moment(each, flowing) for each in self._tests]
        self._on_time = np.array(
            [_MOMENT in names_in(each) for each in self._tests_at_moment], bool
        )
        self._meshes: dict[float, Mesh] = {}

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
        return {**self._values, **dict(zip(self.varying, changing.T, strict=True)), "t": times}

    @cached_property
    def start(self) -> tuple[Floats, Floats]:
        """The counts and varying parameters, each as one row, after events at the start time."""
        states = self._initial.copy()
        changing = np.array([[self._values[name] for name in self.varying]])
        self.begin(states, changing)
        return states, changing

    def begin(self, states: Floats, changing: Floats, random: Random | None = None) -> None:
        """In place, fire the events at the start time."""
        now = np.full(len(states), self._network.time.start)
        were = self.tests(states, changing, now)
        self._fire(states, changing, were, (now - np.inf, now), None, random)

    def tests(
        self, states: Floats, changing: Floats, times: Floats, moments: Floats | None = None
    ) -> Mask:
        """`(states, triggers)`. Comparisons on time alone read `moments`, if given."""
        result = np.zeros((len(states), len(self._tests)), bool)
        if self._tests:
            scope = self._kinetics.scope(states, self.values(changing, times))
            scope[_MOMENT] = times if moments is None else moments
            for index, value in enumerate(evaluate(self._tests_at_moment, scope)):
                result[:, index] = value
        return result

    def stops(self, states: Floats, changing: Floats, times: Floats) -> Mask:
        """Whether the test of some `stop when` holds."""
        return np.asarray(self.tests(states, changing, times)[:, self.ends_run].any(axis=1))

    def apply(
        self,
        states: Floats,
        changing: Floats,
        were: Mask,
        after: Floats,
        now: Floats,
        dt: float | None = None,
        random: Random | None = None,
    ) -> Mask:
        """In place, fire the events of `(after, now]`, given the tests as they `were` at `after`.

        A trigger on time is also read at each moment in between at which it may turn. With a fixed
        step `dt`, what an event assigns sees the end of its step as `t`. Returns which runs stop.
        """
        were, after, ended = were.copy(), after.copy(), np.zeros(len(now), bool)
        rows = np.arange(len(now) * self.triggers_read_time)
        while len(rows):
            moments = self.next_moments(changing[rows], after[rows], now[rows])
            rows, moments = rows[moments < now[rows]], moments[moments < now[rows]]
            parts = states[rows], changing[rows], were[rows]
            ended[rows] = self._fire(*parts, (after[rows], moments), dt, random, self._on_time)
            states[rows], changing[rows], were[rows], after[rows] = *parts, moments
            rows = rows[~ended[rows]]
        after[ended], were[ended] = now[ended], True  # so that nothing more is due, or turns
        return ended | self._fire(states, changing, were, (after, now), dt, random)

    def next_moments(self, changing: Floats, after: Floats, now: Floats) -> Floats:
        """The first time past each `after` at which a test on time may turn, or is read again."""
        if not (self.triggers_read_time and len(after)):
            return np.full(len(after), np.inf)
        times, _ = self.timetable.until(float(now.max()))
        ats = np.append(times, np.inf)[np.searchsorted(times, after, "right")]
        if self._clocks.reads:
            stretch = np.arange(len(after))
            jumps = self._clocks.mesh(changing, after, now).jumps
        else:
            stretch = np.zeros(len(after), int)
            ends = after.min(keepdims=True), now.max(keepdims=True)
            jumps = self._clocks.mesh(changing[:1], *ends).jumps
        found = np.append(jumps, np.inf)[np.searchsorted(jumps, stretch + 1j * after, "right")]
        return np.asarray(np.minimum(ats, np.where(found.real == stretch, found.imag, np.inf)))

    def _fire(
        self,
        states: Floats,
        changing: Floats,
        were: Mask,
        span: tuple[Floats, Floats],
        dt: float | None,
        random: Random | None,
        read: Mask | bool = True,
    ) -> Mask:
        """The timed events in the span, then the triggers in `read` that turned true."""
        now, ended = span[1], np.zeros(len(states), bool)
        for event, rows, times in self.timetable.in_turn(*span):
            self._assign(event, rows, states, changing, self._step_end(times, dt), random)
        seen = self._step_end(now, dt)
        if dt and read is not True:  # `t > 17` turns just after the step that ends at 17
            seen = np.where(seen < now, self._step_end(seen + dt, dt), seen)
        for _ in range(_LONGEST_CASCADE * len(self.triggers)):
            tests = np.where(read, self.tests(states, changing, seen, now), were)
            were &= tests
            turned = tests & ~were
            if not turned.any():
                break
            first = np.where(turned.any(axis=1), turned.argmax(axis=1), -1)
            for index, event in enumerate(self.triggers):
                rows = np.flatnonzero(first == index)
                self._assign(event, rows, states, changing, seen[rows], random)
                were[rows, index] = True
                ended[rows] |= event.stops
        return ended

    def _step_end(self, times: Floats, dt: float | None) -> Floats:
        if dt is None:
            return times
        start = self._network.time.start
        return step_times(start, dt, np.ceil((times - start) / dt - _SAME_STEP))

    def _assign(
        self,
        event: Event,
        rows: Ints,
        states: Floats,
        changing: Floats,
        times: Floats,
        random: Random | None,
    ) -> None:
        if not len(rows):
            return
        column, held = self._kinetics.column, states[rows]
        scope = self._kinetics.scope(states[rows], self.values(changing[rows], times))
        results = iter(realise(self._effects[id(event)], scope, len(rows), random))
        for name, _ in event.assignments:
            if name in column:
                states[rows, column[name]] = next(results)
            else:
                changing[rows, self.varying.index(name)] = next(results)
        for transfer, wanted in zip(event.transfers, results, strict=True):
            moved = wanted.round() if random else wanted
            for name, each in transfer.reactants:
                most = held[:, column[name]] / each
                moved = np.minimum(moved, np.floor(most) if random else most.clip(0))
            for name, each in transfer.reactants:
                held[:, column[name]] -= each * moved
            for name, change in transfer.changes:
                states[rows, column[name]] += change * moved

    def mesh(self, stop: float) -> Mesh:
        """From the start to `stop`, with the parameters as the events at the start leave them."""
        if stop not in self._meshes:
            ends = np.array([[self._network.time.start], [stop]])
            self._meshes[stop] = self.forcing.mesh(self.start[1], *ends)
        return self._meshes[stop]

    def discontinuities(self, stop: float) -> Floats:
        """The times between the start and `stop` at which a rate may jump or bend."""
        found = np.union1d(self.timetable.until(stop)[0], self.mesh(stop).jumps.imag)
        found = found[(found > self._network.time.start) & (found < stop)]
        return found[np.diff(found, prepend=-np.inf) > SAME_INSTANT * np.abs(found)]


def step_times(start: float, dt: float, steps: Floats) -> Floats:
    """As a person reckons them: 33 steps of 0.3 end at 9.9, and not just short of it."""
    times = start + dt * steps
    size = np.abs(times[np.isfinite(times)]).max(initial=dt)
    return np.asarray(times.round(_DIGITS - math.ceil(math.log10(size))))


def _at_moment(test: Expr, flowing: set[str]) -> Expr:
    """The test, with `_MOMENT` for `t` in each comparison that reads no count that flows."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        if node.op in COMPARISONS and flowing.isdisjoint(names_in(node)):
            return substitute(node, {TIME.name: Symbol(_MOMENT)})
        return Call(node.op, tuple(args))

    return fold(test, visit)
