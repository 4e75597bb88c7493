"""Expressions and their first derivatives where some compartments are empty.

Zeros are folded away on the way up, so a rate that divides by the whole population still has
only a few derivatives at a disease-free state.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from scm_dsl._analysis.bounds import MAX_PARTIALS, Meter
from scm_dsl._analysis.writing import negate
from scm_dsl._core.expr import (
    ONE,
    TABLES,
    ZERO,
    Call,
    Expr,
    Number,
    Op,
    Symbol,
    call,
    fold,
    product,
    total,
)
from scm_dsl._core.scalar import apply


class Linear(NamedTuple):
    value: Expr
    slopes: dict[str, Expr]


class Entry(NamedTuple):
    """One reaction's share of how the count in `column` drives the count in `row`."""

    new: bool
    """Whether it makes new cases."""
    row: str
    column: str
    change: int
    slope: Expr


def linearise(
    exprs: Iterable[Expr], empty: Collection[str], variables: Collection[str] = ()
) -> list[Linear]:
    """Each let-free expression, and its derivative by each variable, where `empty` are 0."""
    meter = Meter(MAX_PARTIALS, "partial derivatives")

    def visit(node: Expr, args: list[Linear]) -> Linear:
        if isinstance(node, Symbol):
            slopes: dict[str, Expr] = {node.name: ONE} if node.name in variables else {}
            return Linear(ZERO if node.name in empty else node, slopes)
        if isinstance(node, Number):
            return Linear(node, {})
        values = [arg.value for arg in args]
        terms: dict[str, list[Expr]] = {}
        for at, arg in enumerate(args):
            if arg.slopes and (outer := _partial(node.op, values, at)) != ZERO:
                meter.charge(len(arg.slopes))
                for name, inner in arg.slopes.items():
                    terms.setdefault(name, []).append(product([outer, inner]))
        return Linear(_make(node.op, *values), {name: total(each) for name, each in terms.items()})

    done: dict[Expr, Linear] = {}
    return [fold(expr, visit, done) for expr in exprs]


def _make(op: Op, *args: Expr) -> Expr:
    """A call, simplified where an argument is 0."""
    numbers = [arg.value for arg in args if isinstance(arg, Number)]
    value = apply(op, numbers) if len(numbers) == len(args) and op not in TABLES else math.nan
    if float(value).is_integer():  # 1/3 must stay exact for the algebra
        return Number(float(value) + 0.0)
    if op == "if" and (isinstance(args[0], Number) or args[1] == args[2]):
        return args[2] if args[0] == ZERO else args[1]
    if (op in ("*", "min") and ZERO in args) or (op == "/" and args[0] == ZERO):
        return ZERO
    return total(args) if op == "+" else product(args) if op == "*" else Call(op, args)


def _partial(op: Op, args: list[Expr], at: int) -> Expr:
    """The derivative of a call by one argument. At a kink it is that of one side."""
    x = args[at]
    match op:
        case "+" | "neg":
            return ONE if op == "+" else Number(-1.0)
        case "*":
            return _make("*", *args[:at], *args[at + 1 :])
        case "/":
            return _make("/", negate(args[0]), call("*", x, x)) if at else _make("/", ONE, args[1])
        case "^" if at:
            return _make("*", _make("^", *args), call("log", args[0]))
        case "^":
            return _make("*", args[1], _make("^", x, _make("+", args[1], Number(-1.0))))
        case "if":
            return _make("if", args[0], Number(float(at == 1)), Number(float(at == 2)))
        case "min" | "max":
            others = args[:at] + args[at + 1 :]
            rival = Call(op, tuple(others)) if len(others) > 1 else others[0]
            # Counts grow from 0, so `max(0, x)` follows x there.
            test: Op = "<=" if op == "min" else ">="
            return _make("if", _make(test, x, rival), ONE, ZERO)
    return _slope(op, x)


def _slope(op: Op, x: Expr) -> Expr:
    slopes: dict[Op, Expr] = {
        "exp": _make("exp", x),
        "log": call("/", ONE, x),
        "sqrt": call("/", Number(0.5), call("sqrt", x)),
        "sin": _make("cos", x),
        "cos": negate(_make("sin", x)),
        "tan": _make("^", _make("cos", x), Number(-2.0)),
        "abs": _make("if", _make(">=", x, ZERO), ONE, Number(-1.0)),
    }
    return slopes.get(op, ZERO)
