"""A formula's value at all its indices at once, in NumPy."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scm_dsl._expr.arrays import Dimension, Element, Formula, Index, Operation, Reduction
from scm_dsl._expr.evaluate import Values, applied
from scm_dsl._expr.nodes import Call, Number, Symbol
from scm_dsl._expr.operators import OPERATORS

Arrays = Callable[[str], Values]
"""Gives a variable's elements by its name, flat or in shape."""
_NEUTRAL = {"+": 0.0, "*": 1.0, "min": np.inf, "max": -np.inf}


@np.errstate(all="ignore")
def on_grid(formula: Formula, indices: Sequence[Index], arrays: Arrays) -> Values:
    """With an axis for each index. The formula holds no draws and no tables by label."""
    shape = tuple(len(index.dimension.labels) for index in indices)
    return np.broadcast_to(_value(formula, _bound({}, indices), arrays), shape).astype(float)


def _bound(places: Mapping[str, Values], indices: Sequence[Index]) -> dict[str, Values]:
    """Each index has an axis of its own, to the left of those that are bound outside it."""
    found = dict(places)
    for index in reversed(indices):
        found[index.name] = np.arange(len(index.dimension.labels)).reshape(-1, *[1] * len(found))
    return found


def _value(node: Formula, places: Mapping[str, Values], arrays: Arrays) -> Values:
    match node:
        case Number(value):
            return np.asarray(value)
        case Symbol(name):
            return np.ravel(arrays(name))[0]  # type: ignore[no-any-return]
        case Index(name, dimension):
            return np.array(dimension.values)[places[name]]
        case Call(op, args) | Operation(op, args):
            return applied(op, [_value(arg, places, arrays) for arg in args])
        case Element(variable, subscripts):
            pairs = list(zip(subscripts, variable.dimensions, strict=True))
            elements = np.reshape(arrays(variable.name), [len(each.labels) for _, each in pairs])
            return np.asarray(elements[tuple(_place(*each, places, arrays) for each in pairs)])
        case Reduction(op, over, body):
            inner = _bound(places, over.indices)
            terms = _value(body, inner, arrays)
            if over.condition is not None:
                terms = np.where(_value(over.condition, inner, arrays), terms, _NEUTRAL[op])
            terms = np.broadcast_arrays(terms, *(inner[each.name] for each in over.indices))[0]
            combine = getattr(np, str(OPERATORS[op].array))
            return np.asarray(combine.reduce(terms, axis=tuple(range(len(over.indices)))))
    raise TypeError(f"{type(node).__name__} has no value on a grid")


def _place(node: Formula, axis: Dimension, places: Mapping[str, Values], arrays: Arrays) -> Values:
    """One that is out of range lies in a branch that is not taken, so any place will do."""
    if isinstance(node, Index):
        known = [axis.position_of_label[label] for label in node.dimension.labels]
        return np.array(known)[places[node.name]]
    order = np.argsort(axis.values)
    found = np.searchsorted(np.array(axis.values)[order], _value(node, places, arrays))
    return np.asarray(order[np.minimum(found, len(order) - 1)])
