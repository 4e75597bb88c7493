"""Equalities that hold at evenly spaced times, and the `every` that says the same."""

import math
from collections.abc import Callable

from scm_dsl._expr.nodes import TIME, ZERO, Call, Expr, Number, call, product, total
from scm_dsl._expr.operators import ROUNDINGS
from scm_dsl._expr.printing import to_text


def as_mod(expr: Expr) -> tuple[Expr, Expr] | None:
    """`x` and `gap`, if the expression is what `mod(x, gap)` stands for."""
    match expr:
        case Call("+", (x, Call("neg", (Call("*", (gap, Call("floor", (ratio,)))),)))):
            return (x, gap) if ratio == call("/", x, gap) else None
    return None


def periodic(left: Expr, right: Expr) -> tuple[Expr, Expr, Expr] | None:
    """The period, shift and level, if `left == right` says `mod(t - shift, period) == level`."""
    if found := as_mod(left):
        shift = _shift(found[0])
        return None if shift is None else (found[1], shift, right)
    match left, right:
        case Call("/", (clock, period)), Call(op, (ratio,)) if op in ROUNDINGS and ratio == left:
            shift = _shift(clock)
            return None if shift is None else (period, shift, ZERO)
        case _, Call("*", (period, Call(op, (Call("/", (clock, gap)),)))) if op in ROUNDINGS:
            shift = _shift(left) if (clock, gap) == (left, period) else None
            return None if shift is None else (period, shift, ZERO)
        case _, Call(op, (clock,)) if op in ROUNDINGS and left == clock == TIME:
            return Number(1.0), ZERO, ZERO
    return None


def _shift(clock: Expr) -> Expr | None:
    match clock:
        case Call("+", (first, Call("neg", (shift,)))) if first == TIME:
            return shift
        case Call("+", (first, lead)) if first == TIME:
            return call("neg", lead)
    return ZERO if clock == TIME else None


def every_line(
    period: Expr, shift: Expr, level: Expr, value: Callable[[Expr], float], start: float
) -> str | None:
    """The head of an event that fires at those times after the start. None if they can move."""
    phase = total([shift, level])
    gap, first = value(period), value(phase)
    if not (0 <= value(level) < gap and math.isfinite((start - first) / gap)):
        return None
    if first == start:
        return f"every {to_text(period)}:"
    turns = math.floor((start - first) / gap) + 1
    origin = total([phase, product([Number(float(turns)), period])]) if turns else phase
    return f"every {to_text(period)} from {to_text(origin)}:"
