"""Symbolic derivatives, by the chain rule in forward mode.

Sub-expressions that thousands of fluxes share stay shared, which they would not in SymPy.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Op, Symbol, fold, product, total
from scm_dsl._expr.operators import OPERATORS, Build, Operator

_MOST_TERMS = 200_000
"""Beyond this, writing out a Jacobian costs more than the solver's finite differences."""
Gradient = dict[str, Expr]


class _TooManyTermsError(Exception):
    pass


def partial(op: Op, args: Sequence[Expr], value: Expr, at: int, build: Build) -> Expr:
    """The derivative of `value = op(*args)` by `args[at]`. `build(op, *args)` makes each call."""
    derivative = OPERATORS[op].derivative
    return derivative(build, value, args, at) if derivative else ZERO


def gradients(fluxes: Sequence[Expr], counts: Collection[str]) -> list[Gradient] | None:
    """Each flux's derivative by each count it reads, or None if that is too much to write out."""
    terms = 0

    def visit(node: Expr, args: list[Gradient]) -> Gradient:
        nonlocal terms
        if not isinstance(node, Call):
            return {node.name: ONE} if isinstance(node, Symbol) and node.name in counts else {}
        terms += sum(map(len, args))
        if terms > _MOST_TERMS or (node.op == "matvec" and any(args)):
            raise _TooManyTermsError
        sums, row = defaultdict(list), OPERATORS[node.op]
        for at, inner in enumerate(args):
            if inner and row.derivative:
                outer = row.derivative(_build, node, node.args, at)
                for name, slope in inner.items():
                    sums[name].append(_chain(row, outer, slope))
        return {name: total(parts) for name, parts in sums.items()}

    done: dict[Expr, Gradient] = {}
    try:
        return [fold(flux, visit, done) for flux in fluxes]
    except _TooManyTermsError:
        return None


def _build(op: Op, *args: Expr) -> Expr:
    return total(args) if op == "+" else product(args) if op == "*" else Call(op, args)


def _chain(row: Operator, outer: Expr, inner: Expr) -> Expr:
    """Their product. For a choice, `0*inner` would let a branch that is not taken pass on a NaN."""
    match row.kind, outer:
        case "choice", Call("if", (test, Number(holds), _)):
            return _build("if", test if holds else _build("not", test), inner, ZERO)
    return product([outer, inner])
