"""What changes the state of a flat network: its reactions and its events."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

from scm_dsl._expr.nodes import Expr, Number, Symbol, call, product

Counts = tuple[tuple[str, int], ...]
"""Compartments, each once, with how many of each."""


class Sides:
    """What one firing of a reaction, or of a transfer, takes and gives."""

    reactants: Counts
    products: Counts

    @cached_property
    def changes(self) -> Counts:
        """The net change in each compartment that changes."""
        net = Counter(dict(self.products))
        net.subtract(dict(self.reactants))
        return tuple((name, change) for name, change in net.items() if change)

    @cached_property
    def uses_up(self) -> Counts:
        """What one firing removes, net."""
        return tuple((name, -change) for name, change in self.changes if change < 0)

    @property
    def equation(self) -> str:
        """The two sides, as in `S + I -> 2 I`."""
        left, right = (
            " + ".join(name if k == 1 else f"{k} {name}" for name, k in side)
            for side in (self.reactants, self.products)
        )
        return f"{left} -> {right}".strip()


@dataclass(frozen=True)
class Reaction(Sides):
    """One direction of one reaction. It cannot fire unless all its reactants are present."""

    name: str
    """Unique: `infection`, `infection[child]`, or a made-up identifier if it has no label."""
    reactants: Counts
    products: Counts
    rate: Expr
    multipliers: Counts
    """The reactants whose counts multiply the rate: `C(n, k)` for `k` of a kind."""
    line: int = 0
    labelled: bool = True
    net: bool = False
    """The rate is forward less backward, of either sign. Only the ODE can run such a reaction."""

    @cached_property
    def propensity(self) -> Expr:
        """How often it fires while its reactants are present."""
        return self._times(
            [
                call("+", Symbol(name), call("neg", Number(float(taken))))
                if taken
                else Symbol(name)
                for name, k in self.multipliers
                for taken in range(k)
            ]
        )

    @cached_property
    def flux(self) -> Expr:
        """Its rate in the ODE, where `C(n, k)` is `n^k / k!`."""
        return self._times(
            [
                call("^", Symbol(name), Number(float(k))) if k > 1 else Symbol(name)
                for name, k in self.multipliers
            ]
        )

    def _times(self, counts: list[Expr]) -> Expr:
        result = product([self.rate, *counts])
        for _, k in self.multipliers:
            if k > 1:
                result = call("/", result, Number(float(factorial(k))))
        return result


@dataclass(frozen=True)
class Transfer(Sides):
    """`S -> V by count`: that many firings at once.

    It is cut to what its reactants held before the event, less the reactants that the event's
    earlier transfers took. The count is never negative. In a stochastic method it must be whole,
    and the cut rounds down.
    """

    reactants: Counts
    products: Counts
    count: Expr


@dataclass(frozen=True)
class Repeat:
    """`every`: at `origin + k*period` for `k = first, first + 1, ...`, up to and including `until`.

    The origin is the event's condition: the `from` time, or else the start of the model's `time`
    line, with `first` at 1. Times are those of the numbers as written: three periods of 0.1 end
    at 0.3. Any that come before a run's start are passed over.
    """

    period: Expr
    first: int
    until: Expr | None = None


@dataclass(frozen=True)
class Event:
    """Assignments to compartments or parameters, and transfers, all evaluated before any is made.

    At one instant the timed events come first, in file order. Then the first triggered event whose
    test has turned true fires, and the tests are read again, until none is left. A test that is
    true at the start has not turned true. A parameter computed from an assigned one stays put.

    Right-hand sides and counts may hold draws, which are made afresh at each firing.
    """

    timed: bool
    condition: Expr
    """If timed, the time, from numbers and the parameters' starting values. Else the test."""
    assignments: tuple[tuple[str, Expr], ...]
    line: int = 0
    transfers: tuple[Transfer, ...] = ()
    """No compartment is both assigned and in one of these."""
    repeat: Repeat | None = None
    stops: bool = False
    """`stop when`: a trigger that ends the run, and also fires if its test is true at the start.
    It comes after all other events, so it sees the state that they leave at an instant."""

    @property
    def values(self) -> tuple[Expr, ...]:
        """The right-hand sides, then the transfers' counts."""
        return (*(value for _, value in self.assignments), *(each.count for each in self.transfers))

    @property
    def targets(self) -> tuple[str, ...]:
        """The compartments and parameters that it may change."""
        moved = (name for each in self.transfers for name, _ in each.changes)
        return tuple(dict.fromkeys([*(name for name, _ in self.assignments), *moved]))

    def with_values(self, change: Callable[[Expr], Expr]) -> "Event":
        return replace(
            self,
            assignments=tuple((name, change(value)) for name, value in self.assignments),
            transfers=tuple(replace(each, count=change(each.count)) for each in self.transfers),
        )
