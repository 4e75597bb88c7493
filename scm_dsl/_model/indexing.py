"""What a formula is at given values of its indices: an expression, or a number."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from scm_dsl._expr.arrays import (
    Element,
    Formula,
    Index,
    IndexSet,
    Operation,
    Reduction,
    TableByLabel,
)
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Symbol, total
from scm_dsl._expr.operators import TESTS
from scm_dsl._expr.scalar import apply, value_of

Indices = Mapping[str, float]
"""The value of each index in scope."""
Known = Mapping[str, Sequence[float]]
"""The elements' values, for each variable that has them."""
Origins = dict[int, tuple[Call, Operation]]
"""Each test that was written out, by its `id`, with the operation that it came from."""

TRUE, FALSE = Call("==", (ZERO, ZERO)), Call("!=", (ZERO, ZERO))
_SETTLED = TESTS | {"if"}
FEW = 100  # combinations that are quicker to try one by one than to load NumPy for
_BLOCK = 1 << 16  # combinations that NumPy tries at once, to bound the memory


def written(formula: Formula, indices: Indices, origins: Origins | None = None) -> Expr:
    """With its sums written out and its elements named. An index with no value is a symbol."""
    if isinstance(formula, Element):
        return formula.variable.elements[offset(formula, indices)]
    if isinstance(formula, Operation):
        return _operation(formula, indices, origins)
    if isinstance(formula, Index):
        return Number(indices[formula.name]) if formula.name in indices else Symbol(formula.name)
    if isinstance(formula, Reduction):
        terms = [written(formula.body, each, origins) for each in members(formula.over, indices)]
        if formula.op == "+":
            return total(terms)
        return Call(formula.op, tuple(terms)) if len(terms) > 1 else terms[0] if terms else ONE
    if isinstance(formula, TableByLabel):
        return formula.tables[label(formula.index, indices)]
    return formula


def _operation(node: Operation, indices: Indices, origins: Origins | None) -> Expr:
    op, args = node.op, node.args
    if op not in _SETTLED:
        return Call(op, tuple([written(arg, indices, origins) for arg in args]))
    if op in ("and", "or"):
        decisive, neutral = (FALSE, TRUE) if op == "and" else (TRUE, FALSE)
        kept: list[Expr] = []
        for arg in args:
            if (test := written(arg, indices, origins)) is decisive:
                return decisive
            if test is not neutral:
                kept.append(test)
        return Call(op, tuple(kept)) if len(kept) > 1 else kept[0] if kept else neutral
    first = written(args[0], indices, origins)
    if op == "if" and (first is TRUE or first is FALSE):
        return written(args[1 if first is TRUE else 2], indices, origins)
    call = Call(op, (first, *[written(arg, indices, origins) for arg in args[1:]]))
    if op in TESTS:
        if not math.isnan(outcome := value_of(call, {})):
            return TRUE if outcome else FALSE
        if origins is not None:
            origins[id(call)] = call, node
    return call


def value_at(formula: Formula, indices: Indices, known: Known) -> float:
    """The value of what `written` gives. NaN if it is undefined, or needs more than is known."""
    if isinstance(formula, Number):
        return formula.value
    if isinstance(formula, Index):
        return indices[formula.name]
    if isinstance(formula, Symbol):
        return known[formula.name][0] if formula.name in known else math.nan
    if isinstance(formula, Element):
        values = known.get(formula.variable.name)
        return values[offset(formula, indices)] if values else math.nan
    if isinstance(formula, TableByLabel):
        return math.nan
    if isinstance(formula, Reduction):
        terms = []
        for member in members(formula.over, indices):
            terms.append(value_at(formula.body, member, known))
            if math.isnan(terms[-1]):
                return math.nan
        if not terms:
            return 1.0 if formula.op == "*" else 0.0
        return apply(formula.op, terms) if len(terms) > 1 else terms[0]
    op, args = formula.op, formula.args
    if op == "if":
        test = value_at(args[0], indices, known)
        return test if math.isnan(test) else value_at(args[1 if test else 2], indices, known)
    if op in ("and", "or"):
        return _junction(float(op == "or"), args, indices, known)
    return apply(op, [value_at(arg, indices, known) for arg in args])


def _junction(decisive: float, tests: Sequence[Formula], indices: Indices, known: Known) -> float:
    outcome = 1 - decisive
    for test in tests:
        if (value := value_at(test, indices, known)) == decisive:
            return decisive
        if math.isnan(value):  # from here on, only the indices can decide
            outcome, known = math.nan, {}
    return outcome


def label(index: Index, indices: Indices) -> str:
    return index.dimension.label(indices[index.name])


def offset(element: Element, indices: Indices) -> int:
    """The element's place in its array, with the last dimension varying fastest."""
    at, dimensions = 0, iter(element.variable.dimensions)
    for subscript in element.subscripts:
        dimension = next(dimensions)  # quicker than `zip`, in the innermost loop of flattening
        if not isinstance(subscript, Index):
            position = dimension.position_of_value[value_at(subscript, indices, {})]
        elif subscript.dimension is dimension:
            position = dimension.position_of_value[indices[subscript.name]]
        else:
            position = dimension.position_of_label[label(subscript, indices)]
        at = at * len(dimension.labels) + position
    return at


def members(over: IndexSet, outer: Indices) -> Iterator[Indices]:
    """The indices' values at each member, with those that are bound outside."""
    if not over.indices and over.condition is None:
        return iter((outer,))
    if over.condition is not None:
        return (combination(over, at, outer) for at in selected(over, outer))
    if len(over.indices) == 1:  # the usual sum, at a third of the cost
        name, values = over.indices[0].name, over.indices[0].dimension.values
        return ({**outer, name: value} for value in values)
    names = [index.name for index in over.indices]
    every = product(*(index.dimension.values for index in over.indices))
    return ({**outer, **dict(zip(names, each, strict=True))} for each in every)


def combination(over: IndexSet, at: int, outer: Indices) -> Indices:
    """The indices' values at one place in the order of all combinations."""
    indices = dict(outer)
    for index in reversed(over.indices):
        at, position = divmod(at, len(index.dimension.labels))
        indices[index.name] = index.dimension.values[position]
    return indices


def selected(over: IndexSet, outer: Indices, most: float = math.inf) -> Sequence[int]:
    """The places of the combinations that meet the condition. It may stop once past `most`."""
    if over.condition is None:
        return range(over.size)
    test = written(over.condition, outer)
    if test not in over.sifted:
        few = (at for at in range(over.size) if value_of(test, combination(over, at, {})) == 1)
        over.sifted[test] = list(few) if over.size <= FEW else _sift(over, test, most)
    return over.sifted[test]


def _sift(over: IndexSet, test: Expr, most: float) -> list[int]:
    """With NumPy: a ring of a thousand patches has a million pairs to try."""
    import numpy as np

    from scm_dsl._expr.evaluate import evaluate

    columns = {index.name: np.array(index.dimension.values) for index in reversed(over.indices)}
    kept: list[int] = []
    for start in range(0, over.size, _BLOCK):
        places = rest = np.arange(start, min(start + _BLOCK, over.size))
        values = {}
        for name, column in columns.items():
            rest, position = np.divmod(rest, len(column))
            values[name] = column[position]
        kept += places[np.broadcast_to(evaluate([test], values)[0], places.shape)].tolist()
        if len(kept) > most:
            break
    return kept
