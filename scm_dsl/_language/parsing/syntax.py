"""The syntax tree: what was written and where, with nothing yet looked up."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from scm_dsl._language.source import Span


@dataclass(slots=True, eq=False)
class Word(Span):
    """A name, or a dimension's label."""

    text: str


@dataclass(slots=True, eq=False)
class Numeral(Span):
    """A number, or a date as the days since the calendar's."""

    value: float


@dataclass(slots=True, eq=False)
class Text(Span):
    """Something in quotes."""

    text: str


@dataclass(slots=True, eq=False)
class Binder(Span):
    """`a in age`."""

    index: Word
    dimension: Word


@dataclass(slots=True, eq=False)
class Subscript(Span):
    """What stands in a name's square brackets, or after `for`."""

    slots: list["Node | Binder"]
    condition: "Node | None"


@dataclass(slots=True, eq=False)
class Reference(Span):
    name: Word
    subscript: Subscript | None


@dataclass(slots=True, eq=False)
class Prefix(Span):
    operator: str
    operand: "Node"


@dataclass(slots=True, eq=False)
class OperatorChain(Span):
    """Operands joined by operators that bind equally tightly: `a + b - c`."""

    operands: list["Node"]
    operators: list[str]


@dataclass(slots=True, eq=False)
class TableEntry(Span):
    """`time: value`, in a table."""

    time: "Node"
    value: "Node"


@dataclass(slots=True, eq=False)
class Named(Span):
    """`mean = 3`, among a distribution's arguments."""

    name: Word
    value: "Node"


@dataclass(slots=True, eq=False)
class Application(Span):
    function: Word
    arguments: list["Node"]


@dataclass(slots=True, eq=False)
class ElementAt(Span):
    """`I[child](0)`. With no subscript, it is an `Application`."""

    element: Reference
    time: "Node"


@dataclass(slots=True, eq=False)
class Aggregate(Span):
    """`sum(body for a in age)`."""

    function: Word
    body: "Node"
    loop: Subscript


@dataclass(slots=True, eq=False)
class Listing(Span):
    items: list["Node"]


Invocation = Application | Aggregate | ElementAt
Node = (
    Numeral | Text | Reference | Prefix | OperatorChain | TableEntry | Named | Invocation | Listing
)


@dataclass(slots=True, eq=False)
class ModelLine(Span):
    name: Word


@dataclass(slots=True, eq=False)
class CalendarLine(Span):
    """Its date is the file's `calendar`."""


@dataclass(slots=True, eq=False)
class TimeLine(Span):
    first: Node
    last: Node
    step: Node | None


@dataclass(slots=True, eq=False)
class DimensionLine(Span):
    name: Word
    labels: list[Word]
    is_range: bool
    """If so, `labels` holds the two ends."""
    file: Application | None = None
    """The `csv(...)` that holds the labels, if none is written."""


@dataclass(slots=True, eq=False)
class AssignmentClause(Span):
    target: Reference
    value: Node


@dataclass(slots=True, eq=False)
class DeclarationLine(Span):
    keyword: Literal["param", "init", "let"]
    assignments: list[AssignmentClause]


@dataclass(slots=True, eq=False)
class AliasLine(DeclarationLine):
    """It also declares the alias, as a parameter whose default is the original."""

    original: Word


@dataclass(slots=True, eq=False)
class VolumeLine(Span):
    size: Word
    names: list[Word]
    """If empty, all the compartments."""


@dataclass(slots=True, eq=False)
class AllowLine(Span):
    """`allow negative`."""


@dataclass(slots=True, eq=False)
class Term(Span):
    """`2 A`. A number alone has no compartment, and nor has a group, `(S, I, R)`."""

    count: Numeral | None
    compartment: Reference | None
    group: tuple[Reference, ...] = ()


@dataclass(slots=True, eq=False)
class TransferClause(Span):
    left: list[Term]
    right: list[Term]
    value: Node


Clause = AssignmentClause | TransferClause


@dataclass(slots=True, eq=False)
class EventLine(Span):
    keyword: Literal["at", "when", "every", "stop"]
    condition: Node
    """The time, the test or the period."""
    loop: Subscript | None
    actions: list[Clause]
    first: Node | None = None
    until: Node | None = None


@dataclass(slots=True, eq=False)
class RateClause(Span):
    mode: Word | None
    value: Node


@dataclass(slots=True, eq=False)
class ReactionLine(Span):
    label: Word | None
    loop: Subscript | None
    left: list[Term]
    right: list[Term]
    reversible: bool
    rates: list[RateClause]


@dataclass(slots=True, eq=False)
class LawLine(Span):
    """`observe cases ~ Poisson(I)`, or a `prior`."""

    keyword: Literal["observe", "prior"]
    clauses: list[AssignmentClause]


Statement = (
    ModelLine
    | CalendarLine
    | VolumeLine
    | AllowLine
    | TimeLine
    | DimensionLine
    | DeclarationLine
    | EventLine
    | ReactionLine
    | LawLine
)


@dataclass(slots=True, eq=False)
class File:
    statements: list[Statement]
    doubtful: set[str]
    """Names that a statement with a syntax error may have been meant to declare."""
    complete: bool
    """Whether every statement parsed."""
    calendar: date | None
