"""Interval arithmetic on expressions: bounds over a window of time, with the state held still.

The bounds are expressions too, in the two ends of the window, so they are compiled like any other.
They are the natural interval extension (Moore, Interval Analysis, 1966), with a rule for each
`shape` in the table of operators.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Op,
    Symbol,
    call,
    fold,
    product,
    substitute,
)
from scm_dsl._expr.operators import OPERATORS, Shape

WINDOW_START, WINDOW_END = Symbol("window start"), Symbol("window end")
_INFINITY, _MINUS_INFINITY = Number(math.inf), Number(-math.inf)


class Bounds(NamedTuple):
    """For a test, `low` is "holds throughout" and `high` is "may hold somewhere"."""

    low: Expr
    high: Expr
    doubt: Expr | None = None
    """A test of whether the expression may be undefined somewhere in the window."""

    @property
    def still(self) -> bool:
        return self.low is self.high


class IntervalArithmetic:
    def __init__(self) -> None:
        self._done: dict[Expr, Bounds] = {TIME: Bounds(WINDOW_START, WINDOW_END)}

    def of(self, expr: Expr) -> Bounds:
        return fold(expr, _bound, self._done)


def _bound(node: Expr, args: list[Bounds]) -> Bounds:
    if not isinstance(node, Call) or all(arg.still for arg in args):
        return Bounds(node, node)
    shape = OPERATORS[node.op].shape
    if shape == "if":
        return _choice(*args)
    doubt = _either(arg.doubt for arg in args)
    if shape == "comparison":
        return _comparison(node, args[0], args[1], doubt)
    found = _RULES[shape](node.op, args)
    return Bounds(found.low, found.high, _either([doubt, found.doubt]))


def _either(tests: Iterable[Expr | None]) -> Expr | None:
    kept = tuple(dict.fromkeys(test for test in tests if test is not None))
    return Call("or", kept) if len(kept) > 1 else kept[0] if kept else None


def _ends(bounds: Bounds) -> list[Expr]:
    return [bounds.low] if bounds.still else [bounds.low, bounds.high]


def _hull(*values: Expr) -> Bounds:
    if len(values) == 1:
        return Bounds(values[0], values[0])
    return Bounds(call("min", *values), call("max", *values))


def _corners(op: Op, a: Bounds, b: Bounds) -> Bounds:
    return _hull(*(call(op, x, y) for x in _ends(a) for y in _ends(b)))


def _select(test: Expr, yes: Bounds, no: Bounds) -> Bounds:
    return Bounds(call("if", test, yes.low, no.low), call("if", test, yes.high, no.high))


def _unbounded_if(test: Expr, otherwise: Bounds) -> Bounds:
    return _select(test, Bounds(_MINUS_INFINITY, _INFINITY), otherwise)


def _spans_zero(bounds: Bounds) -> Expr:
    """Not if it stays at zero: the ends then tell all, as for `min(1, x/0)`."""
    low, high, _ = bounds
    return call("and", call("<=", low, ZERO), call(">=", high, ZERO), call("<", low, high))


def _rising(op: Op, args: list[Bounds]) -> Bounds:
    return Bounds(call(op, *(arg.low for arg in args)), call(op, *(arg.high for arg in args)))


def _falling(op: Op, args: list[Bounds]) -> Bounds:
    return Bounds(call(op, args[0].high), call(op, args[0].low))


def _rising_from_zero(op: Op, args: list[Bounds]) -> Bounds:
    low, high, _ = args[0]
    least = call("max", low, call("min", high, ZERO))  # both ends are NaN if every value is
    return Bounds(call(op, least), call(op, high), call("<", low, ZERO))


def _inside(rule: Callable[[Op, list[Bounds]], Bounds], op: Op, args: list[Bounds]) -> Bounds:
    """The rule, on the part within the domain. Both ends are NaN if there is no such part."""
    low, high, _ = args[0]
    first, last = map(Number, OPERATORS[op].domain)
    least = call("max", low, call("min", high, first))
    greatest = call("min", high, call("max", low, last))
    found = rule(op, [Bounds(least, greatest)])
    return found._replace(doubt=call("or", call("<", low, first), call(">", high, last)))


def _product(_op: Op, args: list[Bounds]) -> Bounds:
    still = product(arg.low for arg in args if arg.still)
    factors = [arg for arg in args if not arg.still] + [Bounds(still, still)] * (still != ONE)
    return reduce(lambda a, b: _corners("*", a, b), factors)


def _quotient(_op: Op, args: list[Bounds]) -> Bounds:
    corners = _corners("/", *args)
    return corners if args[1].still else _unbounded_if(_spans_zero(args[1]), corners)


def _absolute(_op: Op, args: list[Bounds]) -> Bounds:
    low, high, _ = args[0]
    return Bounds(call("max", low, call("neg", high), ZERO), call("max", call("neg", low), high))


def _power(_op: Op, args: list[Bounds]) -> Bounds:
    base, exponent = args
    p = exponent.low
    # A negative base is defined only for a whole exponent.
    undefined = call("and", call("<", base.low, ZERO), call("!=", call("floor", p), p))
    base = Bounds(call("if", undefined, ZERO, base.low), base.high)
    ends = _corners("^", base, Bounds(p, p))
    through_zero = _unbounded_if(call("<", p, ZERO), _hull(ends.low, ends.high, ZERO))
    fixed = _select(_spans_zero(base), through_zero, ends)
    if not exponent.still:
        moving = _unbounded_if(call("<", args[0].low, ZERO), _corners("^", args[0], exponent))
        fixed = _select(call("==", exponent.low, exponent.high), fixed, moving)
    return Bounds(fixed.low, fixed.high, undefined)


def _passes(angle: Bounds, phase: float, period: float) -> Expr:
    """Whether the angle reaches `phase` plus some number of periods."""
    low, high = (
        call("/", call("+", end, Number(-phase)), Number(period)) for end in (angle.low, angle.high)
    )
    return call("<=", call("ceil", low), high)


def _wave(op: Op, args: list[Bounds], crest: float) -> Bounds:
    (angle,) = args
    ends = _hull(call(op, angle.low), call(op, angle.high))
    return Bounds(
        call("if", _passes(angle, crest + math.pi, math.tau), Number(-1.0), ends.low),
        call("if", _passes(angle, crest, math.tau), ONE, ends.high),
    )


def _tangent(op: Op, args: list[Bounds]) -> Bounds:
    return _unbounded_if(_passes(args[0], math.pi / 2, math.pi), _rising(op, args))


def _matvec(_op: Op, args: list[Bounds]) -> Bounds:
    (matrix, _, _), *terms = args
    lows, highs = [term.low for term in terms], [term.high for term in terms]
    return Bounds(
        call("split_matvec", matrix, *lows, *highs), call("split_matvec", matrix, *highs, *lows)
    )


def _choice(test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    if test.still:
        found = _select(test.low, yes, no)
    else:
        both = Bounds(call("min", yes.low, no.low), call("max", yes.high, no.high))
        found = _select(test.low, yes, _select(test.high, both, no))
    doubts = (
        yes.doubt and call("and", test.high, yes.doubt),
        no.doubt and call("and", call("not", test.low), no.doubt),
    )
    return Bounds(found.low, found.high, _either(doubts))


def _comparison(node: Call, a: Bounds, b: Bounds, doubt: Expr | None) -> Bounds:
    if node.op in ("==", "!="):
        surely: Expr = call("and", call("==", a.low, b.high), call("==", a.high, b.low))
        maybe: Expr = call("and", call("<=", a.low, b.high), call(">=", a.high, b.low))
    elif node.op in ("<", "<="):
        surely, maybe = call(node.op, a.high, b.low), call(node.op, a.low, b.high)
    else:
        surely, maybe = call(node.op, a.low, b.high), call(node.op, a.high, b.low)
    if doubt:
        surely = call("and", surely, call("not", doubt))
    # A bound such as infinity times zero is NaN and rules nothing out. But if a side is itself NaN
    # at both ends, like I/N after extinction, the test is simply false.
    moving = [side for side in (a, b) if not side.still and side.low != WINDOW_START]
    if broken := _either(call("!=", end, end) for side in moving for end in _ends(side)):
        maybe = call("or", maybe, call("and", broken, *map(_defined_at_an_end, node.args)))
    if node.op == "!=":
        return Bounds(call("not", maybe), call("not", surely))
    return Bounds(surely, maybe)


def _defined_at_an_end(expr: Expr) -> Expr:
    ends = (substitute(expr, {TIME.name: end}) for end in (WINDOW_START, WINDOW_END))
    return call("or", *(call("==", value, value) for value in ends))


_RULES: dict[Shape, Callable[[Op, list[Bounds]], Bounds]] = {
    "rising": _rising,
    "falling": _falling,
    "rising from zero": _rising_from_zero,
    "rising inside": partial(_inside, _rising),
    "falling inside": partial(_inside, _falling),
    "product": _product,
    "quotient": _quotient,
    "power": _power,
    "absolute": _absolute,
    "sine": partial(_wave, crest=math.pi / 2),
    "cosine": partial(_wave, crest=0.0),
    "tangent": _tangent,
    "matvec": _matvec,
    "table": lambda op, args: _corners(op, *args),  # a window never crosses one of its times
}
