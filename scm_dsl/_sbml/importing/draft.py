"""An imported model as a list of statements, before it is printed."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from scm_dsl._expr.nodes import ONE, ZERO, Expr, names_in
from scm_dsl._sbml.importing.quantities import Quantities, Quantity

Side = Counter[str]
Rate = tuple[Literal["", "each", "total", "net"], Expr]


@dataclass
class ImportedReaction:
    """One reaction statement. It has no rates if it changes nothing."""

    label: str
    left: Side
    right: Side
    rates: list[Rate] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    @property
    def directions(self) -> Iterator[tuple[Side, Rate]]:
        """Each rate, with the reactants of its direction."""
        return zip((self.left, self.right), self.rates, strict=False)


@dataclass
class ImportedEvent:
    """One event statement."""

    test: Expr
    time: Expr | None
    """Set if the event is an `at`, or an `every` from this time."""
    assignments: dict[str, Expr]
    comments: list[str] = field(default_factory=list)
    period: Expr | None = None
    priority: float | None = None
    fires_at_start: bool = False
    """Whether it fires at the start if its test is true there."""
    uses_trigger_values: bool = False
    """Whether it uses the values from when it was triggered, before others of that instant."""
    persistent: bool = False
    """Whether it fires even if another of that instant makes its test false."""
    delayed: bool = False


@dataclass
class Draft:
    definitions: list[Quantity]
    reactions: list[ImportedReaction]
    events: list[ImportedEvent]
    volumes: dict[str, str] = field(default_factory=dict)
    """The size of each name that is written as a concentration."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The parameter that each is another name for."""
    why_negative: str = ""
    """What needs `allow negative`, if anything does."""

    @classmethod
    def of(
        cls, quantities: Quantities, reactions: list[ImportedReaction], events: list[ImportedEvent]
    ) -> Self:
        """With the definitions that are needed."""
        draft = cls([], reactions, events)
        used = names_in(*draft.expressions()).union(*(line.assignments for line in events))
        draft.definitions = quantities.needed(used)
        if all(each.kind != "init" for each in draft.definitions):
            comment = "a model needs a compartment, and this one has only parameters and lets"
            draft.definitions.append(
                Quantity(quantities.namer.fresh("unused"), "init", ZERO, [comment])
            )
        return draft

    def copy(self) -> Self:
        """One that can be rewritten apart from this."""
        return replace(
            self,
            definitions=[replace(each) for each in self.definitions],
            reactions=[replace(each) for each in self.reactions],
            events=[replace(each) for each in self.events],
        )

    def expressions(self) -> Iterator[Expr]:
        yield from (each.value or ZERO for each in self.definitions)
        yield from (rate for line in self.reactions for _, rate in line.rates)
        for event in self.events:
            yield from (event.time or event.test, event.period or ONE, *event.assignments.values())

    def rewrite(self, change: Callable[[Expr], Expr]) -> None:
        """Change every expression."""
        for each in self.definitions:
            each.value = change(each.value or ZERO)
        for line in self.reactions:
            line.rates = [(mode, change(rate)) for mode, rate in line.rates]
        for event in self.events:
            event.test = change(event.test)
            event.time, event.period = (x and change(x) for x in (event.time, event.period))
            event.assignments = {name: change(x) for name, x in event.assignments.items()}
