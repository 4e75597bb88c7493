"""Products taken apart and put together, so that imported rates read as a person writes them."""

from collections.abc import Collection

from scm_dsl._core.expr import Call, Expr, Symbol, call, fold, product

Fraction = tuple[list[Expr], list[Expr]]
"""The factors above the line, and those below it."""


def factors(expr: Expr) -> Fraction:
    above: list[Expr] = []
    below: list[Expr] = []
    if isinstance(expr, Call) and expr.op in ("*", "/"):
        for at, arg in enumerate(expr.args):
            top, bottom = factors(arg)[:: -1 if expr.op == "/" and at else 1]
            above += top
            below += bottom
        return above, below
    return [expr], []


def quotient(above: list[Expr], below: list[Expr]) -> Expr:
    return call("/", product(above), product(below)) if below else product(above)


def cancelled(expr: Expr, sizes: Collection[str]) -> Expr:
    """`cell*k*(X/cell)` as `k*X`. Only compartments' sizes cancel, since they are never zero."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        rebuilt = Call(node.op, tuple(args))
        above, below = factors(rebuilt)
        before = len(below)
        for factor in list(below):
            if isinstance(factor, Symbol) and factor.name in sizes and factor in above:
                above.remove(factor)
                below.remove(factor)
        return quotient(above, below) if len(below) < before else rebuilt

    return fold(expr, visit)
