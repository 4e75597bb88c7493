"""SBML's remainder, which has the sign of the dividend, in terms of our `mod`.

`mod` is no operator of expressions, so it stands as `a - b*floor(a/b)` until it is printed.
"""

from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, call, fold, total
from scm_dsl._expr.zeros import Zeros


def less(a: Expr, b: Expr) -> Expr:
    return call("+", *(a.args if isinstance(a, Call) and a.op == "+" else [a]), call("neg", b))


def _after_rounding(rounding: str, a: Expr, b: Expr) -> Expr:
    return less(a, call("*", b, call(rounding, call("/", a, b))))


def remainder(a: Expr, b: Expr) -> Expr:
    opposed = call("<", call("/", a, b), ZERO)
    return call("if", opposed, _after_rounding("ceil", a, b), _after_rounding("floor", a, b))


def mod_arguments(expr: Expr) -> tuple[Expr, Expr] | None:
    """`a` and `b`, if the expression is `a - b*floor(a/b)`."""
    match expr:
        case Call("+", (*_, Call("neg", (Call("*", (_, Call("floor", (Call("/", (a, b)),)))),)))):
            return (a, b) if expr == _after_rounding("floor", a, b) else None
    return None


def remainder_arguments(expr: Expr) -> tuple[Expr, Expr] | None:
    match expr:
        case Call("if", (Call("<", (Call("/", (a, b)), _)), _, _)) if expr == remainder(a, b):
            return a, b
    return None


def odd_number_hold(tests: list[Expr]) -> Expr:
    """MathML's `xor`."""
    count = total(call("if", test, ONE, ZERO) for test in tests)
    return call("!=", _after_rounding("floor", count, Number(2.0)), ZERO)


def as_remainder(expr: Expr) -> Expr:
    """Level 2 has no `rem`, so tools write a piecewise on the signs. That becomes a remainder."""
    if isinstance(expr, Call) and expr.op == "if" and (found := mod_arguments(expr.args[2])):
        opposed = odd_number_hold([call("<", each, ZERO) for each in found])
        if expr.args[:2] == (opposed, _after_rounding("ceil", *found)):
            return remainder(*found)
    return expr


def with_mod(expr: Expr, signs: Zeros) -> Expr:
    """For printing only."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        if found := remainder_arguments(node):
            a, b = (done[each] for each in found)
            if all(map(signs.never_negative, found)):
                return call("mod", a, b)
            return call("if", args[0], call("mod", a, call("neg", b)), call("mod", a, b))
        if found := mod_arguments(node):
            return call("mod", *(done[each] for each in found))
        return Call(node.op, tuple(args))

    return fold(expr, visit, done)
