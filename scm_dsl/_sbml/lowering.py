"""A network in the terms that SBML has: events that only assign, and draws that are read once.

    every      a counter, and a trigger on the time of the firing that it has reached
    transfer   a let for the number that move, and an assignment to each compartment
    stop when  a parameter `running`, which multiplies every law and is tested by every trigger
    draw       a parameter that holds it: see `draws`

The new names end in `#` and a number, so that none is the model's.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Number,
    Symbol,
    call,
    names_in,
    product,
    substitute,
    total,
)
from scm_dsl._expr.scalar import value_of
from scm_dsl._model.flat import Definition, Event, FlatNetwork, Repeat, Transfer
from scm_dsl._runtime.grids import STEP_SLACK, Ticks
from scm_dsl._sbml.draws import Holders

_Assignments = list[tuple[str, Expr]]


class CoreEvent(NamedTuple):
    name: str
    test: Expr
    assignments: _Assignments
    fires_at_start: bool
    """Whether it does if its test is true there."""
    persistent: bool
    """Whether it fires even if an earlier event of that instant makes its test false."""


class Lowered:
    """The model's own definitions and the new ones, and the events in the order of their rank."""

    def __init__(self, network: FlatNetwork, stochastic: bool) -> None:
        self._network, self._stochastic = network, stochastic
        self._numbers = Counter[str]()
        self._copies: dict[str, Expr] = {}
        self._defaults: dict[str, float] = {}
        for each in network.parameters:
            if not draws_in(each.value):
                self._defaults[each.name] = value_of(each.value, self._defaults)
        holders = Holders(partial(self._name, "draw"))
        self.parameters, self.compartments = (
            [replace(each, value=holders.without_draws(each.value)) for each in definitions]
            for definitions in (network.parameters, network.compartments)
        )
        self.parameters += [Definition(each.name, each.value) for each in holders.found.values()]
        self.lets = list(network.lets)
        stops = any(event.stops for event in network.events)
        self.running = self._parameter("running", ONE) if stops else None
        """1 until the run stops, and then 0."""
        ranked = sorted(network.events, key=lambda event: not event.timed)
        self.events = [part for event in ranked for part in self._parts(event)]

    def _name(self, stem: str) -> str:
        self._numbers[stem] += 1
        return f"{stem} #{self._numbers[stem]}"

    def _parameter(self, stem: str, value: Expr) -> Symbol:
        self.parameters.append(Definition(name := self._name(stem), value))
        return Symbol(name)

    def _let(self, stem: str, value: Expr) -> Symbol:
        self.lets.append(Definition(name := self._name(stem), value))
        return Symbol(name)

    def _parts(self, event: Event) -> Iterator[CoreEvent]:
        """Those that make its draws, and then the event itself.

        They share a trigger and are next to each other in rank, so nothing comes between them.
        """
        holders = Holders(partial(self._name, "draw"))
        event = event.with_values(holders.without_draws)
        self.parameters += [Definition(name, ZERO) for name in holders.found]
        assignments = [*event.assignments, *self._moves(event)]
        if event.stops and self.running:
            assignments.append((self.running.name, ZERO))
        if event.repeat:
            counter, tests = self._repeat(event.condition, event.repeat)
            assignments.append((counter.name, call("+", counter, ONE)))
        elif event.timed:
            tests = [call(">=", TIME, self._at_start(event.condition))]
        else:
            tests = [event.condition]
        test = all_of([*tests, call("==", self.running, ONE)] if self.running else tests)
        part = partial(
            CoreEvent, test=test, fires_at_start=event.timed or event.stops, persistent=event.timed
        )
        by_depth = sorted(holders.found.values(), key=lambda each: each.depth)
        for _, drawn in groupby(by_depth, lambda each: each.depth):
            yield part("drawing", assignments=[(each.name, each.value) for each in drawn])
        yield part("stop" if event.stops else "event", assignments=assignments)

    def _moves(self, event: Event) -> _Assignments:
        """A compartment becomes what the transfers leave of it, plus what they give it."""
        left: dict[str, Expr] = {}
        gains: defaultdict[str, list[Expr]] = defaultdict(list)
        for transfer in event.transfers:
            moved = self._move(transfer, left)
            for name, k in transfer.products:
                gains[name].append(product([Number(float(k)), moved]))
        changed = dict.fromkeys(name for each in event.transfers for name, _ in each.changes)
        return [(name, total([left.get(name, Symbol(name)), *gains[name]])) for name in changed]

    def _move(self, transfer: Transfer, left: dict[str, Expr]) -> Symbol:
        """The number of firings, whose reactants are taken out of `left`."""
        limits: list[Expr] = []
        for name, k in transfer.reactants:
            left[name] = self._let("left", left[name]) if name in left else Symbol(name)
            share = call("/", left[name], Number(float(k)))
            limits.append(
                left[name] if k == 1 else call("floor", share) if self._stochastic else share
            )
        moved = self._let(
            "moved", call("min", transfer.count, *limits) if limits else transfer.count
        )
        for name, k in transfer.reactants:
            rest = call("+", left[name], call("neg", product([Number(float(k)), moved])))
            left[name] = rest if k == 1 else call("max", rest, ZERO)  # k*(x/k) can round above x
        return moved

    def _repeat(self, origin: Expr, repeat: Repeat) -> tuple[Symbol, list[Expr]]:
        """A counter that holds the `k` of the next firing, and the tests for that to be due."""

        def periods_to(time: Expr, slack: float) -> Expr:
            periods = call("/", total([time, call("neg", origin)]), repeat.period)
            return call("+", periods, Number(slack))

        passed = call("ceil", periods_to(Number(self._network.time.start), -STEP_SLACK))
        first = ONE if repeat.first else _folded(call("max", ZERO, passed))
        counter = self._parameter("firing", first)
        tests: list[Expr] = [call(">=", TIME, self._tick(origin, repeat.period, counter))]
        if repeat.until is not None:
            last = _folded(call("floor", periods_to(repeat.until, STEP_SLACK)))
            tests.append(call("<=", counter, last))
        return counter, [self._at_start(test) for test in tests]

    def _tick(self, origin: Expr, period: Expr, k: Symbol) -> Expr:
        """`origin + k*period`, rounded as in our runs, since ties between events rest on that."""
        plain = total([origin, product([k, period])])
        start, step = (value_of(each, self._defaults) for each in (origin, period))
        if not (math.isfinite(start + step) and step > 0):
            return plain
        ticks = Ticks.every(step, start)
        if ticks.scale == 1:
            return plain
        whole = total([Number(ticks.origin), product([k, Number(ticks.stride)])])
        exact = call("/", whole, Number(ticks.scale))
        pairs = ((origin, start), (period, step))
        unedited: list[Expr] = [call("==", each, Number(x)) for each, x in pairs if names_in(each)]
        return call("if", all_of(unedited), exact, plain) if unedited else exact

    def _at_start(self, expr: Expr) -> Expr:
        """The expression with a constant copy of each parameter that an event sets."""
        for name in sorted(names_in(expr) & self._network.assigned - self._copies.keys()):
            self.parameters.append(Definition(f"{name}(0)", Symbol(name)))
            self._copies[name] = Symbol(f"{name}(0)")
        return substitute(expr, self._copies)


def all_of(tests: list[Expr]) -> Expr:
    return call("and", *tests) if tests[1:] else tests[0]


def _folded(expr: Expr) -> Expr:
    """As a number, if it reads no parameter."""
    value = value_of(expr, {})
    return Number(value + 0.0) if math.isfinite(value) else expr
