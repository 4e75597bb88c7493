"""An estimate that has no formula: the root of an equation, found for many states at once.

The range is scanned for changes of sign, and each is narrowed by bisection. There is an estimate
only if exactly one of them is a root, and the residual crosses 0 there as a smooth function does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scm_dsl._analysis.values import Given, on_states
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import ZERO, Call, Expr, Number, Symbol, fold
from scm_dsl._model.flat import FlatNetwork

_CELLS = 97
"""Of the scan: 15% wide over six decades. It is odd, so that no edge is the middle of the range."""
_BISECTIONS = 32
"""They narrow a cell to 3e-11 of the root, well inside `_PROBE`."""
_PROBE = 1e-8
"""The relative distance at which a crossing is examined: the square root of rounding error."""
_STRAIGHT = 0.25
"""At twice that distance, the residual must be twice as large, to within this much."""
_BLOCK = 2_000
"""States that are scanned at once, so that each array stays in the processor's cache."""

_Residual = Callable[[Values, Values], Values]
"""Of the unknown and the number of the state, which broadcast together."""


@dataclass(frozen=True)
class Root:
    """The one value of `unknown`, between two of the same sign, at which `residual` is 0."""

    residual: Expr
    unknown: Symbol
    between: tuple[float, float]

    def evaluate(
        self, network: FlatNetwork, states: Values, values: Given, start: Values | None = None
    ) -> Values:
        """The root at each state, or NaN."""
        expr, parts = self._apart(network.expand(self.residual))
        shaped = on_states(network, [ZERO, *parts], states, values, start)
        zeros, *columns = np.broadcast_arrays(*shaped)
        shape = zeros.shape
        known = {
            name.name: each.ravel() for name, each in zip(parts.values(), columns, strict=True)
        }

        def residual(x: Values, rows: Values) -> Values:
            at = {name: column[rows] for name, column in known.items()}
            (value,) = evaluate([expr], at | {self.unknown.name: x})
            value = value + np.zeros(rows.shape)
            return np.where(np.isfinite(value) & ~(_underflows(value)), value, np.nan)

        edges, roots = np.geomspace(*self.between, _CELLS + 1), np.empty(shape).ravel()
        for first in range(0, roots.size, _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, roots.size))
            roots[rows] = _only_root(residual, edges, rows)
        return roots.reshape(shape)

    def _apart(self, expr: Expr) -> tuple[Expr, dict[Expr, Symbol]]:
        """With a name for each part that is free of the unknown, to be worked out only once."""
        parts: dict[Expr, Symbol] = {}

        def named(part: Expr) -> Expr:
            if isinstance(part, Number):
                return part
            return parts.setdefault(part, Symbol(f"part {len(parts)}"))

        def visit(node: Expr, args: list[Expr | None]) -> Expr | None:
            if isinstance(node, Call) and any(args):
                pairs = zip(args, node.args, strict=True)
                return Call(node.op, tuple(new or named(old) for new, old in pairs))
            return node if node == self.unknown else None

        return fold(expr, visit) or named(expr), parts


def _underflows(value: Values) -> Values:
    """So small that its terms have lost digits, and its sign means nothing."""
    return np.asarray((value != 0) & (np.abs(value) < np.sqrt(np.finfo(float).tiny)))


@np.errstate(all="ignore")
def _only_root(residual: _Residual, edges: Values, rows: Values) -> Values:
    signs = np.sign(np.nan_to_num(residual(edges, rows[:, None])))
    # A cell at the edge of the domain counts too: near an equilibrium, the root is close to it.
    state, cell = np.nonzero(signs[:, :-1] != signs[:, 1:])
    from_right = signs[state, cell] == 0
    near, far = edges[cell + from_right], edges[cell + ~from_right]
    sign, at = signs[state, cell + from_right], rows[state]
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        same = sign * residual(middle, at) > 0
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    root = (near + far) / 2
    probes = residual(root * (1 + _PROBE * np.array([[-2], [-1], [1], [2]])), at)
    growth = probes[[0, 3]] / probes[[1, 2]]  # 2 at a simple root, and 1/2 at a simple pole
    crosses = probes[1] * probes[2] < 0
    is_root = (crosses | (sign * residual(far, at) < 0)) & ~np.all(growth < 1, axis=0)
    is_clear = crosses & np.all(np.abs(growth - 2) < _STRAIGHT, axis=0)
    found = np.full(len(rows), np.nan)
    found[state[is_clear]] = root[is_clear]
    return np.where(np.bincount(state[is_root], minlength=len(rows)) == 1, found, np.nan)
