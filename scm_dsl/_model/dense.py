"""Large sums over strata as matrix products, so that nothing has to write out n^2 terms.

In `sum(q*C[a, b]*I[b]/N[b] for b in age)` the factors fall into three groups. `C[a, b]` reads both
indices and no run changes it, so it is a matrix. `I[b]/N[b]` is a vector, and `q` stands outside.
The sum becomes `q*sum 1[a]`, which reads these lets:

    terms of sum 1[b] = I[b]/N[b]
    product 1         = matvec(0, the terms...)
    sum 1[a]          = entry(product 1, the place of a)

A sum that is small, sparse or cannot be split in this way is written out as any other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from scm_dsl._expr.arrays import (
    Element,
    Formula,
    Index,
    IndexSet,
    ModelVariable,
    Operation,
    Reduction,
    TableByLabel,
    indices_used,
    names_used,
    parts_of,
)
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import ONE, ZERO, Call, Number, Symbol, call
from scm_dsl._model.families import Assignment, Declaration, EventFamily, Packed, ReactionFamily
from scm_dsl._model.flat import Definition, Matrix
from scm_dsl._model.flatten import DependencyOrder, name_of
from scm_dsl._model.indexing import members
from scm_dsl._model.sizes import members_of

MOST_WRITTEN_OUT = 2500
"""Entries of a matrix. A smaller one is as quick written out, where its zeros can be seen."""
_SPARSEST = 8
"""A sum whose condition keeps under one term in so many is quicker written out."""

_Factor = tuple[Formula, bool]
"""With whether it is below the line."""


class _Product(NamedTuple):
    """There is one for each member of `batch`: the other indices that its terms read."""

    matrix: str
    sums: Element
    terms: Element
    rows: IndexSet
    columns: IndexSet
    batch: IndexSet
    line: int


class DenseSums:
    """Rewrites a network's statements, and gathers what the new ones read."""

    def __init__(self, declarations: Sequence[Declaration], events: Sequence[EventFamily]) -> None:
        self._given = {each.target.variable.name: each for each in declarations}
        self._constant = _constants(self._given, events)
        self._done: dict[str, Declaration] = {}
        self._products: list[_Product] = []
        self.matrices: dict[str, Matrix] = {}
        self.as_written: list[Declaration] = []
        """What each of the new sums stands for."""

    def declarations(self) -> list[Declaration]:
        """But for the matrices. Call it after the reactions and the events."""
        for name in self._given:
            self._declaration(name)
        names = dict.fromkeys([*self._given, *self._done])
        return [self._done[name] for name in names if name not in self.matrices]

    def _declaration(self, name: str) -> None:
        if name not in self._done and name not in self.matrices:
            each = self._given[name]
            # The order of initial counts is found from the names that each reads directly.
            chained = each.kind == "init" and not self._is_constant(*each.formulas)
            value = each.value if chained else self._assignment(each, (), each.line).value
            self._done[name] = replace(each, value=value)

    def reaction(self, family: ReactionFamily) -> ReactionFamily:
        scope, line = family.over.indices, family.line
        ways = (
            replace(way, rate=self._formula(way.rate, scope, line)) for way in family.directions
        )
        return replace(family, directions=tuple(ways))

    def event(self, family: EventFamily) -> EventFamily:
        scope, line = family.over.indices, family.line
        transfers = (
            replace(each, count=self._formula(each.count, (*scope, *each.over.indices), line))
            for each in family.transfers
        )
        return replace(
            family,
            condition=self._formula(family.condition, scope, line),
            assignments=tuple(self._assignment(each, scope, line) for each in family.assignments),
            transfers=tuple(transfers),
        )

    def lets(self) -> Iterator[Definition]:
        """The products and their entries. Their terms are among the `declarations`."""
        count, place = 0, {name: at for at, name in enumerate(self.matrices)}
        for each in self._products:
            for at in members(each.batch, {}):
                name, count = f"product {count + 1}", count + 1
                terms = (Symbol(name_of(each.terms, b)) for b in members(each.columns, at))
                yield Definition(
                    name, call("matvec", Number(place[each.matrix]), *terms), each.line
                )
                for row, a in enumerate(members(each.rows, at)):
                    entry = call("entry", Symbol(name), Number(row))
                    yield Definition(name_of(each.sums, a), entry, each.line)

    def _assignment(self, each: Assignment, scope: tuple[Index, ...], line: int) -> Assignment:
        if isinstance(each.value, Packed | tuple):
            return each
        return replace(each, value=self._formula(each.value, (*scope, *each.over.indices), line))

    def _formula(self, node: Formula, scope: tuple[Index, ...], line: int) -> Formula:
        if isinstance(node, Operation):
            return Operation(node.op, tuple(self._formula(arg, scope, line) for arg in node.args))
        if not isinstance(node, Reduction):
            return node
        if node.op == "+" and _is_everywhere(node) and (split := self._split(node, scope, line)):
            return split
        return replace(node, body=self._formula(node.body, (*scope, *node.over.indices), line))

    def _split(self, node: Reduction, scope: tuple[Index, ...], line: int) -> Formula | None:
        columns, test = IndexSet(node.over.indices), node.over.condition
        if IndexSet(_read(node, scope)).size * columns.size <= MOST_WRITTEN_OUT:
            return None
        if isinstance(node.body, Operation) and node.body.op in ("+", "neg"):
            parts = (self._formula(replace(node, body=arg), scope, line) for arg in node.body.args)
            return Operation(node.body.op, tuple(parts))
        outside, weights, terms = list[_Factor](), list[_Factor](), list[_Factor]()
        for factor in _factors(node.body):
            if not _read(factor[0], columns.indices):
                outside.append(factor)
            elif _read(factor[0], scope) and self._fits_a_matrix(factor[0]):
                weights.append(factor)
            else:
                terms.append(factor)
        weight, term = _joined(weights), _joined(terms)
        if test is not None and _read(test, scope):
            weight = Operation("if", (test, weight, ZERO))
        elif test is not None:
            term = Operation("if", (test, term, ZERO))
        rows, batch = IndexSet(_read(weight, scope)), IndexSet(_read(term, scope))
        if (
            rows.size == 1
            or {*rows.indices} & {*batch.indices}
            or members_of(node.over, rows.indices) * _SPARSEST < node.over.size
        ):
            return None
        name = f"sum {len(self._products) + 1}"
        sums = _variable(name, sums_indices := (*batch.indices, *rows.indices))
        vector = _variable(f"terms of {name}", (*batch.indices, *columns.indices))
        self._products.append(
            _Product(f"weights of {name}", sums, vector, rows, columns, batch, line)
        )
        meant = replace(node, body=_joined([*weights, *terms]))
        self.as_written.append(Declaration(sums, IndexSet(sums_indices), meant, "let", line))
        self._add_let(vector, term, line)
        self._add_matrix(f"weights of {name}", (*rows.indices, *columns.indices), weight, line)
        kept = [(self._formula(factor, scope, line), below) for factor, below in outside]
        return _joined([*kept, (sums, False)])

    def _add_let(self, target: Element, value: Formula, line: int) -> None:
        over = IndexSet(tuple(each for each in target.subscripts if isinstance(each, Index)))
        self._done[target.variable.name] = Declaration(target, over, value, "let", line)  # its name
        rewritten = self._formula(value, over.indices, line)
        self._done[target.variable.name] = Declaration(target, over, rewritten, "let", line)

    def _add_matrix(
        self, name: str, indices: tuple[Index, ...], value: Formula | Packed, line: int
    ) -> None:
        """With the large arrays that it reads."""
        kind = self._given[name].kind if name in self._given else "let"
        self.matrices[name] = matrix = Matrix(name, indices, value, kind, self._inputs(name, value))
        if isinstance(value, Packed):
            return
        self.matrices[name] = replace(matrix, value=self._without_sums(value, indices, line))
        for used in dict.fromkeys(names_used(value)):
            each = self._given[used]
            is_large = each.over.size > MOST_WRITTEN_OUT and len(each.over.indices) > 1
            is_new = is_large and used not in self.matrices
            if (
                is_new
                and not isinstance(each.value, tuple)
                and all(map(_is_regular, each.formulas))
            ):
                self._add_matrix(used, each.over.indices, each.value, each.line)

    def _without_sums(self, node: Formula, scope: tuple[Index, ...], line: int) -> Formula:
        """Each becomes a let, so that a matrix's formula acts element by element."""
        if isinstance(node, Operation):
            return Operation(node.op, tuple(self._without_sums(a, scope, line) for a in node.args))
        if isinstance(node, Reduction):
            target = _variable(f"total {len(self._done) + 1}", _read(node, scope))
            self._add_let(target, node, line)
            return target
        return node

    def _inputs(self, name: str, value: Formula | Packed) -> tuple[str, ...]:
        order = DependencyOrder(self._given, lambda n: names_used(*self._given[n].formulas))
        used = order.place([name, *(() if isinstance(value, Packed) else names_used(value))])
        found = {*used, *order.circular}
        return tuple(n for n, each in self._given.items() if n in found and each.kind == "param")

    def _is_constant(self, *formulas: Formula) -> bool:
        return self._constant.issuperset(names_used(*formulas))

    def _fits_a_matrix(self, factor: Formula) -> bool:
        return self._is_constant(factor) and _is_regular(factor)


def _constants(given: dict[str, Declaration], events: Sequence[EventFamily]) -> set[str]:
    """The parameters that no event sets, and the lets that read nothing else."""
    assigned = {each.target.variable.name for event in events for each in event.assignments}
    found = {name for name, each in given.items() if each.kind == "param"} - assigned
    lets = {name: each.formulas for name, each in given.items() if each.kind == "let"}
    for name in DependencyOrder(lets, lambda name: names_used(*lets[name])).place(lets):
        if found.issuperset(names_used(*lets[name])):
            found.add(name)
    return found


def _read(node: Formula, indices: Sequence[Index]) -> tuple[Index, ...]:
    """Those of the indices that the formula reads."""
    used = indices_used(node)
    return tuple(index for index in indices if index.name in used)


def _is_everywhere(node: Formula) -> bool:
    """Whether it draws nothing and can be written out at any indices, even those ruled out."""

    def is_safe(part: Formula) -> bool:
        match part:
            case Element(subscripts=subscripts):
                return all(isinstance(each, Index | Number) for each in subscripts)
            case TableByLabel(index=index, tables=tables):
                return len(tables) == len(index.dimension.labels)
            case Reduction(op, over):
                return op in ("+", "*") or over.condition is None
            case Call(op) | Operation(op):
                return op not in DISTRIBUTIONS
        return True

    return all(map(is_safe, parts_of(node)))


def _is_regular(node: Formula) -> bool:
    """Whether NumPy can work it out for all its indices at once."""
    return _is_everywhere(node) and not any(isinstance(p, TableByLabel) for p in parts_of(node))


def _factors(node: Formula, below: bool = False) -> Iterator[_Factor]:
    if isinstance(node, Operation | Call) and node.op in ("*", "/"):
        for at, arg in enumerate(node.args):
            yield from _factors(arg, below != (node.op == "/" and at == 1))
    else:
        yield node, below


def _joined(factors: Sequence[_Factor]) -> Formula:
    above, under = (tuple(each for each, below in factors if below == side) for side in (0, 1))
    top = Operation("*", above) if above[1:] else above[0] if above else ONE
    return Operation("/", (top, Operation("*", under) if under[1:] else under[0])) if under else top


def _variable(name: str, indices: tuple[Index, ...]) -> Element:
    return Element(ModelVariable(name, tuple(each.dimension for each in indices)), indices)
