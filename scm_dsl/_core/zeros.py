"""Whether an expression is zero whenever one count is: the "has as a factor" of the rate rule.

Most rates are products, and are decided by their shape. The rest, such as `1 - exp(-k*I)` or
`N - S - R`, are evaluated exactly with the count at zero and every other name at an arbitrary point
of a large finite field. A rational function that is not zero is as good as never zero there (the
Schwartz-Zippel lemma), so this finds every cancellation, in linear time and without SymPy.

Names stand for numbers that are not negative, and an exponent that cannot be negative is taken to
be positive, so that `I^h` and `min(I, K)` vanish with `I`.
"""

import hashlib
import math
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from scm_dsl._core.expr import COMPARISONS, TABLES, Call, Expr, Number, Op, Symbol
from scm_dsl._core.scalar import apply

_PRIME = 2**127 - 1
_KEEP_SIGN: frozenset[Op] = frozenset({"+", "*", "/", "floor", "ceil", "round", "min", "max"})


class _Value(NamedTuple):
    residue: int
    """Equal for expressions that are equal."""
    low: float = -math.inf
    high: float = math.inf

    @property
    def known(self) -> bool:
        return self.low == self.high


def vanishes(expr: Expr, name: str) -> bool:
    """Whether an expression with its lets written out is zero, where defined, if `name` is."""
    return Zeros().vanishes(expr, name)


class Zeros:
    """Answers for many expressions of one model, with the work on its lets shared."""

    def __init__(self, lets: Mapping[str, Expr] | None = None, signed: Collection[str] = ()):
        """`signed` holds the names that may be negative."""
        self._lets = lets or {}
        self._signed = signed
        self._plain: dict[Expr, _Value] = {}
        self._unsigned: dict[Expr, bool] = {}
        self._answers: dict[tuple[Expr, str], bool] = {}
        self.work = 0
        """How many terms have been evaluated."""

    def is_zero(self, expr: Expr) -> bool:
        """Whether it is zero whatever the counts."""
        return self._value(expr, self._plain).residue == 0

    def vanishes(self, expr: Expr, name: str) -> bool:
        expr = self.opened(expr)
        if not isinstance(expr, Call):
            return expr.name == name if isinstance(expr, Symbol) else expr.value == 0
        if (expr, name) not in self._answers:
            self._answers[expr, name] = self._decide(expr, name)
        return self._answers[expr, name]

    def opened(self, expr: Expr) -> Expr:
        """The definition, if the expression is a let."""
        while isinstance(expr, Symbol) and expr.name in self._lets:
            expr = self._lets[expr.name]
        return expr

    def unsigned(self, expr: Expr) -> bool:
        """Whether its shape shows that it is never negative."""
        expr = self.opened(expr)
        if not isinstance(expr, Call):
            return expr.name not in self._signed if isinstance(expr, Symbol) else expr.value >= 0
        if expr not in self._unsigned:
            self._unsigned[expr] = expr.op in ("exp", "sqrt", "abs") or (
                expr.op in _KEEP_SIGN and all(map(self.unsigned, expr.args))
            )
        return self._unsigned[expr]

    def _decide(self, expr: Call, name: str) -> bool:
        if expr.op in ("*", "neg"):
            return any(self.vanishes(arg, name) for arg in expr.args)
        if expr.op == "/":
            return self.vanishes(expr.args[0], name) and not self.vanishes(expr.args[1], name)
        if expr.op == "+" and self.unsigned(expr):
            return all(self.vanishes(arg, name) for arg in expr.args)
        return self._value(expr, {Symbol(name): _number(0)}).residue == 0

    def _value(self, expr: Expr, done: dict[Expr, _Value]) -> _Value:
        self.work += 1
        expr = self.opened(expr)
        if value := done.get(expr):
            return value
        if isinstance(expr, Call):
            value = done[expr] = _combine(expr.op, [self._value(arg, done) for arg in expr.args])
            return value
        if expr not in self._plain:
            self._plain[expr] = self._leaf(expr)
        return self._plain[expr]

    def _leaf(self, leaf: Number | Symbol) -> _Value:
        if isinstance(leaf, Number):
            return _number(leaf.value)
        return _Value(_arbitrary(leaf.name), -math.inf if leaf.name in self._signed else 0)


def _arbitrary(*key: object) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(key).encode(), digest_size=15).digest())


def _number(value: float) -> _Value:
    exact = Fraction(repr(float(value)))  # as written, so that 0.1 + 0.2 - 0.3 cancels
    return _Value(exact.numerator * pow(exact.denominator, -1, _PRIME) % _PRIME, value, value)


def _combine(op: Op, args: list[_Value]) -> _Value:
    residue = _rational(op, [arg.residue for arg in args])
    if residue in (0, 1):
        return _number(residue)
    if op not in TABLES and all(arg.known for arg in args):
        value = apply(op, [arg.low for arg in args])
        if not math.isnan(value):
            return _number(value) if residue is None else _Value(residue, value, value)
    if residue is None and (chosen := _choice(op, args) or _truth(op, args)):
        return chosen
    if residue is None:
        residue = _arbitrary(op, [arg.residue for arg in args])
    return _Value(residue, *_bounds(op, args))


def _rational(op: Op, args: list[int]) -> int | None:
    if op == "+":
        return sum(args) % _PRIME
    if op == "neg":
        return -args[0] % _PRIME
    if op == "/" and args[1]:
        return args[0] * pow(args[1], -1, _PRIME) % _PRIME
    if op == "^" and args[1] < 1000:
        return pow(args[0], args[1], _PRIME)
    if op == "*":
        result = 1
        for arg in args:
            result = result * arg % _PRIME
        return result
    return None


def _choice(op: Op, args: list[_Value]) -> _Value | None:
    """The argument that the result is sure to equal, if there is one."""
    if op == "if" and args[0].known:
        return args[1] if args[0].low else args[2]
    if op == "^" and (args[0].residue == 1 or (args[0].residue == 0 and args[1].low >= 0)):
        return args[0]
    if op in ("min", "max"):
        ends = [(arg.low, arg.high) if op == "min" else (-arg.high, -arg.low) for arg in args]
        best = min(range(len(args)), key=lambda at: ends[at][1])
        if all(ends[best][1] <= low for at, (low, _) in enumerate(ends) if at != best):
            return args[best]
    options = _options(op, args)
    return options[0] if len({option.residue for option in options}) == 1 else None


def _options(op: Op, args: list[_Value]) -> list[_Value]:
    """The arguments between which the result lies, for the operations that select."""
    if op in TABLES:
        return args[2::2]
    return args[1:] if op == "if" else args if op in ("min", "max") else []


def _truth(op: Op, args: list[_Value]) -> _Value | None:
    """The outcome of a test, if the bounds decide it."""
    if op in ("and", "or"):
        return next((arg for arg in args if arg.residue == (op == "or")), None)
    if op not in COMPARISONS:
        return None
    left, right = args
    gaps = [left.low - right.high, left.high - right.low]
    if left.residue == right.residue:
        gaps = [0.0]
    elif gaps[0] < 0 < gaps[1]:
        gaps.append(0.0)
    outcomes = {apply(op, [gap, 0.0]) for gap in gaps}
    return _number(outcomes.pop()) if len(outcomes) == 1 else None


def _bounds(op: Op, args: list[_Value]) -> tuple[float, float]:
    if op == "neg":
        return -args[0].high, -args[0].low
    if op == "+":
        low, high = sum(arg.low for arg in args), sum(arg.high for arg in args)
        return (low, high) if low < high else (-math.inf, math.inf)  # the sums may overflow
    if op in ("*", "/") and all(arg.low >= 0 or arg.high <= 0 for arg in args):
        negative = sum(arg.low < 0 for arg in args) % 2
        return (-math.inf, 0) if negative else (0, math.inf)
    sources = _options(op, args) or (args if op in _KEEP_SIGN else args[:1] if op == "^" else [])
    if op in ("exp", "sqrt", "abs") or (sources and all(arg.low >= 0 for arg in sources)):
        return 0, math.inf
    return -math.inf, math.inf
