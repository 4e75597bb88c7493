"""What can be checked only once the indices have values, and the auditor that checks it.

Checking a formula leaves obligations: that a computed subscript is in range, say. Most formulas
leave none. The auditor tries each over the indices that it uses, and multiplies for the others.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from scm_dsl._expr.arrays import Dimension, Formula, IndexSet, TableByLabel, indices_used
from scm_dsl._expr.nodes import TIME, Call, Expr
from scm_dsl._language import limits
from scm_dsl._language.checking.strata import Context, IndexLoop, require_in_range
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, Span, TooLarge
from scm_dsl._model.indexing import FEW, Indices, label, members, selected, value_at, written


@dataclass(frozen=True)
class InRange:
    subscript: Formula
    dimension: Dimension
    context: Context
    at: Span


@dataclass(frozen=True)
class Cost:
    """Terms that count against the limit only where they are reached."""

    terms: int
    at: Span


@dataclass(frozen=True)
class TableTimes:
    """They must increase, which only the parameters' values can show."""

    times: tuple[Formula, ...]
    at: Span


@dataclass(frozen=True)
class ReadColumn:
    """The file must have a column for the label, which `read` turns into times and values."""

    node: TableByLabel
    read: Callable[[str], Iterable[Expr]]
    at: Span


@dataclass(frozen=True)
class StopIf:
    """The rest of a `Guarded` is passed over where the indices give the test this outcome."""

    test: Formula
    outcome: bool


@dataclass(frozen=True)
class Guarded:
    obligations: tuple["Obligation", ...]
    indices: Indices = field(default_factory=dict)
    """Further indices that are bound within."""


@dataclass(frozen=True)
class ForEach:
    loop: IndexLoop
    terms: int
    """How many each member costs."""
    obligations: tuple["Obligation", ...]
    extreme: syntax.Word | None = None
    """The `min` or `max` that needs at least one member."""


Obligation = InRange | Cost | TableTimes | ReadColumn | StopIf | Guarded | ForEach


class Auditor:
    """Meets one model's obligations. It counts work first, to refuse a huge model quickly."""

    def __init__(self) -> None:
        self._terms = self._combinations = 0
        self.excess: TooLarge | None = None
        """The first limit that was passed, which matrices may yet bring the model back under."""
        self.reactions = 0
        """How many reactions and events have passed their checks."""
        self.tables: dict[tuple[Expr, ...], Span] = {}
        """The times of each table that is reached."""

    def meet(self, obligations: Iterable[Obligation], indices: Indices, repeats: int = 1) -> None:
        """`repeats` is how many members these values of the indices stand for."""
        for each in obligations:
            match each:
                case InRange(subscript, dimension, context, at):
                    require_in_range(subscript, dimension, context, indices, at)
                case Cost(terms, at):
                    self.spend(terms * repeats, at)
                case TableTimes(times, at):
                    self.tables.setdefault(tuple(written(time, indices) for time in times), at)
                case ReadColumn(node, read, at):
                    if (name := label(node.index, indices)) not in node.tables:
                        node.tables[name] = Call(node.op, (TIME, *read(name)))
                        self.tables.setdefault(node.tables[name].args[1::2], at)
                case StopIf(test, outcome) if value_at(test, indices, {}) == outcome:
                    return
                case Guarded(inner, bound):
                    self.meet(inner, {**indices, **bound}, repeats)
                case ForEach(loop, terms, inner, extreme):
                    if not self._enter(loop, terms, indices, repeats) and extreme:
                        message = f"no index meets the condition, so there is no `{extreme.text}`"
                        raise Mistake("bad-index", extreme, message, "widen the condition")
                    self.meet_throughout(loop.over, inner, indices, repeats)

    def meet_throughout(
        self, over: IndexSet, obligations: Sequence[Obligation], outer: Indices, repeats: int = 1
    ) -> None:
        """At every member. An index that nothing uses stays at its first label."""
        if not obligations:
            return
        if over.condition is None:
            used = _indices_in(obligations)
            outer = {**outer, **{index.name: index.dimension.values[0] for index in over.indices}}
            narrow = IndexSet(tuple(index for index in over.indices if index.name in used))
            over, repeats = narrow, repeats * over.size // narrow.size
        if over.size > limits.REACTIONS:
            self.require_room()
        for member in members(over, outer):
            self.meet(obligations, member, repeats)

    def admit(self, loop: IndexLoop, terms: int, each: int = 1) -> int:
        """The number of members of a family of reactions or events, if there is room for them."""
        count = self._enter(loop, terms, {}, 1)
        self._require_room(count * each, loop.at)
        return count

    def enrol(self, transfers: int, at: Span) -> None:
        """Each transfer counts as an event."""
        self._require_room(transfers, at)
        self.reactions += transfers

    def _require_room(self, count: int, at: Span) -> None:
        if self.reactions + count > limits.REACTIONS:
            fix = "use fewer strata, or one reaction for each group with a `sum` in its rate"
            raise TooLarge(at, "too many reactions and events", limits.REACTIONS, fix)

    def require_room(self) -> None:
        """Before any work that takes each term or element by itself."""
        if self.excess:
            raise self.excess

    def spend(self, terms: int, at: Span) -> None:
        self._terms += terms
        if self._terms > limits.TERMS:
            what = "too many terms once strata are written out"
            fix = "use fewer strata, and give a sum that is used many times a `let` of its own"
            self.excess = self.excess or TooLarge(at, what, limits.TERMS, fix)
        if self._terms > limits.TERMS * limits.IN_MATRICES:
            self.require_room()

    def _enter(self, loop: IndexLoop, terms: int, outer: Indices, repeats: int) -> int:
        count = loop.over.size
        if loop.over.condition is not None:
            tries = repeats * count * loop.condition_cost
            self._combinations += tries
            if self._combinations > limits.COMBINATIONS:
                what = "too many combinations of indices to try against conditions"
                fix = "compute one index from the other, as in `S[i] -> S[mod(i, 50) + 1]`"
                raise TooLarge(loop.at, what, limits.COMBINATIONS, fix)
            self.spend(tries if count <= FEW else 0, loop.at)
            count = len(selected(loop.over, outer, limits.TERMS))
            if count > limits.TERMS:
                raise TooLarge(loop.at, "too many turns", limits.TERMS, "narrow the condition")
        self.spend(repeats * count * terms, loop.at)
        return count


def _indices_in(obligations: Iterable[Obligation]) -> set[str]:
    names: set[str] = set()
    for each in obligations:
        match each:
            case InRange(formula) | StopIf(formula) | ReadColumn(formula):
                names |= indices_used(formula)
            case TableTimes(times):
                names |= indices_used(*times)
            case Guarded(inner):
                names |= _indices_in(inner)
            case ForEach(loop, _, inner):
                names |= indices_used(loop.over.condition) | _indices_in(inner)
    return names
