"""Formulas: expressions that keep their arrays, indices and sums over strata.

`sum(C[a, b]*I[b] for b in age)` is a handful of nodes, however many ages there are. A part that has
no index, element or test in it is a plain `Expr`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod

from scm_dsl._base.wording import elided
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import TIME, Call, Expr, Op, Symbol

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")  # 15 digits are exact as a float


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: tuple[str, ...]

    @cached_property
    def numeric(self) -> bool:
        return all(map(INTEGER.fullmatch, self.labels))

    @cached_property
    def values(self) -> tuple[float, ...]:
        """What an index holds at each label: the number itself, or else the position."""
        return tuple(map(float, self.labels if self.numeric else range(len(self.labels))))

    @cached_property
    def position_of_label(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.labels)}

    @cached_property
    def position_of_value(self) -> dict[float, int]:
        return {value: at for at, value in enumerate(self.values)}

    def label(self, value: float) -> str:
        return self.labels[self.position_of_value[value]]

    def __str__(self) -> str:
        return f"`{self.name}` ({elided(self.labels)})"


@dataclass(frozen=True)
class ModelVariable:
    """A compartment, parameter or let. With no dimensions, it has one element."""

    name: str
    dimensions: tuple[Dimension, ...]

    @property
    def size(self) -> int:
        return prod(len(each.labels) for each in self.dimensions)

    @cached_property
    def elements(self) -> tuple[Symbol, ...]:
        """With the last dimension varying fastest."""
        every = product(*(each.labels for each in self.dimensions))
        return tuple(Symbol(element_name(self.name, labels)) for labels in every)

    @cached_property
    def offsets(self) -> dict[str, int]:
        """Each element's place among them, by its name."""
        return {element.name: at for at, element in enumerate(self.elements)}


@dataclass(frozen=True, slots=True)
class Index:
    """`a`, where `a in age`. As a subscript of another dimension, it is matched by label."""

    name: str
    dimension: Dimension


@dataclass(frozen=True, slots=True)
class IndexSet:
    """`i in patch, j in patch if i != j`. With no indices, it has one member."""

    indices: tuple[Index, ...] = ()
    condition: "Formula | None" = None
    sifted: dict[Expr, Sequence[int]] = field(default_factory=dict, compare=False, repr=False)
    """A memo of the combinations that meet the condition, for each form that it has taken."""

    @property
    def size(self) -> int:
        """The number of combinations, before the condition."""
        return prod(len(index.dimension.labels) for index in self.indices)


@dataclass(frozen=True, slots=True)
class Element:
    """`E[a, k + 1]`. Each subscript gives one of its dimension's `values`."""

    variable: ModelVariable
    subscripts: tuple["Formula", ...]


@dataclass(frozen=True, slots=True)
class Reduction:
    """A sum (`+`), product (`*`), `min` or `max` over an index set, in its members' order."""

    op: Op
    over: IndexSet
    body: "Formula"


@dataclass(frozen=True, slots=True)
class Operation:
    """As `Call`, but what the indices settle is settled first, and the rest is never read.

    That lets `if(k < 4, E[k + 1], 0)` guard a subscript that would be out of range.
    """

    op: Op
    args: tuple["Formula", ...]


@dataclass(frozen=True, slots=True)
class TableByLabel:
    """`steps(csv("f.csv", a))`: a table over time for each label that the index reaches."""

    op: Op
    index: Index
    size: int
    """The number of times and values in each."""
    tables: dict[str, Call] = field(default_factory=dict, hash=False)


Formula = Expr | Index | Element | Reduction | Operation | TableByLabel


def element_name(name: str, labels: Iterable[str]) -> str:
    inside = ",".join(labels)
    return f"{name}[{inside}]" if inside else name


def names_used(*formulas: Formula) -> Iterator[str]:
    """From left to right, with repeats. An `Element` gives its array's name."""
    pending = list(reversed(formulas))
    while pending:
        node = pending.pop()
        if isinstance(node, Symbol):
            yield node.name
        elif isinstance(node, (Call, Operation)):
            pending += reversed(node.args)
        elif isinstance(node, Element):
            yield node.variable.name
        elif isinstance(node, Reduction):
            pending.append(node.body)
        elif isinstance(node, TableByLabel):
            yield TIME.name


def parts_of(formula: Formula) -> Iterator[Formula]:
    """The formula and all that is within it, subscripts and conditions too."""
    pending = [formula]
    while pending:
        yield (node := pending.pop())
        match node:
            case Call(args=parts) | Operation(args=parts) | Element(subscripts=parts):
                pending += parts
            case Reduction(_, over, body):
                pending += [body] if over.condition is None else [over.condition, body]


def holds_draw(*formulas: Formula) -> bool:
    parts = (part for formula in formulas for part in parts_of(formula))
    return any(isinstance(part, (Call, Operation)) and part.op in DISTRIBUTIONS for part in parts)


def indices_used(*formulas: Formula | None) -> set[str]:
    names, pending = set(), list(formulas)
    while pending:
        match pending.pop():
            case Index(name) | TableByLabel(index=Index(name)):
                names.add(name)
            case Operation(args=parts) | Element(subscripts=parts):
                pending += parts
            case Reduction(_, over, body):
                pending += over.condition, body
    return names
