"""A compact network's matrices, as the runtime is given them."""

import base64
import sys
from array import array
from typing import NamedTuple

from scm_dsl._expr.arrays import Element, Formula, Index, Operation, element_name
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol
from scm_dsl._model.families import Packed
from scm_dsl._model.flat import Matrix


class LoweredMatrix(NamedTuple):
    """See `MatrixSpec`. It has a `value` or else `numbers`."""

    matrix: Matrix
    value: Expr | None = None
    numbers: str = ""


def lowered_matrix(matrix: Matrix) -> LoweredMatrix:
    if isinstance(matrix.value, Packed):
        numbers = array("d", matrix.value.data)
        if sys.byteorder == "big":
            numbers.byteswap()
        return LoweredMatrix(matrix, numbers=base64.b64encode(numbers.tobytes()).decode())
    axes = {index.name: f"#{at}" for at, index in enumerate(matrix.indices)}
    return LoweredMatrix(matrix, _over_axes(matrix.value, axes))


def _over_axes(node: Formula, axes: dict[str, str]) -> Expr:
    """With the names that the runtime's `Grid` reads."""
    match node:
        case Operation(op, args):
            return Call(op, tuple(_over_axes(arg, axes) for arg in args))
        case Index(name, dimension):
            return Symbol(f"{'label' if dimension.numeric else 'place'} {axes[name]}")
        case Element(variable, subscripts):
            pairs = zip(subscripts, variable.dimensions, strict=True)
            slots = (
                d.label(s.value) if isinstance(s, Number) else _axis(s, axes) for s, d in pairs
            )
            return Symbol(element_name(variable.name, slots))
        case Number() | Symbol() | Call():
            return node
    raise TypeError(f"a matrix's formula holds {type(node).__name__}")


def _axis(subscript: Formula, axes: dict[str, str]) -> str:
    assert isinstance(subscript, Index)
    return axes[subscript.name]
