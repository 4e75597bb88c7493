"""Expressions evaluated with NumPy, straight from the network.

This shares no code with the generated simulators, so it can judge them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, fold
from scm_dsl._expr.operators import OPERATORS, Operator

Values = NDArray[Any]


def _on_arrays(row: Operator) -> Callable[..., Any]:
    if not isinstance(row.array, str):
        return partial(row.array, np)
    function: Callable[..., Any] = getattr(np, row.array)
    return function if row.arity else lambda *args: reduce(function, args)


_FUNCTIONS = {op: _on_arrays(row) for op, row in OPERATORS.items()}


def applied(op: str, args: Sequence[Values]) -> Values:
    return np.asarray(_FUNCTIONS[op](*args))


def matrix_name(place: float) -> str:
    """Under which `values` holds a compact network's matrix."""
    return f"matrix {place:.0f}"


def evaluate(exprs: Iterable[Expr], values: Mapping[str, ArrayLike]) -> list[Values]:
    """The expressions' values, broadcast over `values`. Undefined results are NaN or infinite."""

    def visit(node: Expr, args: list[Values]) -> Values:
        match node:
            case Number(value):
                return np.asarray(value, float)
            case Symbol(name):
                return np.asarray(values[name], float)
            case Call("matvec"):
                terms = np.stack(np.broadcast_arrays(*args[1:]), axis=-1)
                matrix = np.reshape(values[matrix_name(args[0].item())], (-1, len(args) - 1))
                return np.asarray(terms @ matrix.T)
            case Call(op):
                return applied(op, args)

    done: dict[Expr, Values] = {}
    with np.errstate(all="ignore"):
        return [fold(expr, visit, done) for expr in exprs]
