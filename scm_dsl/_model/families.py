"""A model's statements with their strata kept: each stands for all the members of an index set."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from scm_dsl._expr.arrays import Element, Formula, IndexSet
from scm_dsl._expr.nodes import Number
from scm_dsl._model.indexing import Indices, members

Kind = Literal["init", "param", "let"]
Side = tuple[tuple[Element, int], ...]
"""A reaction's terms, with how many of each. At some members, two may name one compartment."""


@dataclass(frozen=True)
class Packed:
    """Numbers from a list or a file, as native doubles, which `numpy.frombuffer` reads."""

    data: bytes

    @classmethod
    def of(cls, numbers: Iterable[float]) -> Self:
        return cls(array("d", numbers).tobytes())

    @property
    def numbers(self) -> Sequence[float]:
        return memoryview(self.data).cast("d")


@dataclass(frozen=True)
class Assignment:
    """`target = value`, for each member of an index set."""

    target: Element
    over: IndexSet
    value: Formula | tuple[Formula, ...] | Packed
    """One formula for all the members, or a formula or a number for each."""

    @property
    def formulas(self) -> tuple[Formula, ...]:
        if isinstance(self.value, Packed):
            return ()
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def formula(self, at: int) -> Formula:
        """That of one member, by its place among them."""
        if isinstance(self.value, Packed):
            return Number(self.value.numbers[at])
        return self.value[at] if isinstance(self.value, tuple) else self.value

    def each(self, outer: Indices) -> Iterator[tuple[Formula, Indices]]:
        return ((self.formula(at), each) for at, each in enumerate(members(self.over, outer)))


@dataclass(frozen=True)
class Declaration(Assignment):
    """A compartment's initial count, a parameter's default, or a let: every element, in order."""

    kind: Kind
    line: int


@dataclass(frozen=True)
class Direction:
    """One direction of a reaction statement. See `flat.Reaction` for what each member means."""

    name: str
    reactants: Side
    products: Side
    rate: Formula
    multiplies: tuple[tuple[bool, ...], ...]
    """The rate rule's outcome: whether each reactant's count multiplies the rate. There is one row
    if all the members agree, and else a row for each."""


@dataclass(frozen=True)
class ReactionFamily:
    """A reaction statement. Its members are listed in order, each with its directions together."""

    over: IndexSet
    directions: tuple[Direction, ...]
    line: int
    labelled: bool
    net: bool
    group: tuple[str, ...] = ()
    """For `death: (S, I) -> @ mu`, which is a family for each compartment: the labels that come
    before those of the indices in its reactions' names, as `S` does in `death[S,child]`."""


@dataclass(frozen=True)
class TransferFamily:
    """`S[a in age if a < 80] -> S[a + 1] by S[a]`: a transfer for each member, in order."""

    over: IndexSet
    reactants: Side
    products: Side
    count: Formula


@dataclass(frozen=True)
class RepeatFamily:
    """See `flat.Repeat`."""

    period: Formula
    first: int
    until: Formula | None


@dataclass(frozen=True)
class EventFamily:
    """An event for each member that does anything. See `flat.Event` for when it fires."""

    over: IndexSet
    timed: bool
    condition: Formula
    assignments: tuple[Assignment, ...]
    line: int
    transfers: tuple[TransferFamily, ...] = ()
    repeat: RepeatFamily | None = None
    stops: bool = False
