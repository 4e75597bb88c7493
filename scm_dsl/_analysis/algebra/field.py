"""Expressions as rational functions, and their derivatives.

Whatever is not rational (`exp(-k*I)`, `S^p`, `min(I, K)`, an `if`) becomes a fresh symbol. An
identity that holds for any value of that symbol holds for the value that it has, so this can lose
an invariant but never make a false one.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from operator import mul

from scm_dsl._analysis.algebra.ratios import NIL, UNIT, Algebra, Ratio
from scm_dsl._analysis.bounds import MAX_DEGREE, MAX_SYMBOLS, TooLargeError
from scm_dsl._expr.differentiate import partial
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Op, Symbol, call, names_in, walk
from scm_dsl._expr.operators import SMOOTH

Gradient = dict[int, Ratio]
"""The partial derivatives that are not 0, by the number of the state's symbol."""

_HALF = Ratio.of(Fraction(1, 2))


class NotSmoothError(Exception):
    """The expression has no derivative here: it has a kink, or reads what is not the state."""


class Field:
    """Rational functions of `states`, of `drivers` that change in unknown ways, and of constants.

    `exprs` are all that will be converted, and `lets` the definitions, each after those it uses.
    `spare` is room for functions that they do not hold, such as their integrals.
    """

    def __init__(
        self,
        exprs: Iterable[Expr],
        lets: Mapping[str, Expr],
        *,
        states: Iterable[str],
        drivers: Iterable[str] = (),
        constants: Iterable[str] = (),
        spare: int = 0,
    ) -> None:
        kinds = [list(states), list(drivers), list(constants)]
        names = [name for kind in kinds for name in kind]
        functions = sum(map(_needs_symbol, walk(*exprs, *lets.values())))
        if len(names) + functions > MAX_SYMBOLS:
            raise TooLargeError(f"the rates read more than {MAX_SYMBOLS} names and functions")
        self.algebra = Algebra(len(names) + functions + 1, spare)  # and π
        self.number = {name: at for at, name in enumerate(names)}
        self.meanings: list[Expr] = [Symbol(name) for name in names]
        self.states = range(len(kinds[0]))
        self.moving = set(range(len(kinds[0]) + len(kinds[1])))
        self.powers: dict[int, tuple[Ratio | None, Ratio]] = {}
        """The base (None for e) and exponent of each symbol that is a power."""
        self._logs: dict[Ratio, Ratio] = {}
        self.lets = lets
        self._values: dict[Expr, Ratio] = {
            Symbol(name): Ratio.of(1, {at: 1}) for name, at in self.number.items()
        }
        self._slopes: dict[int, Gradient] = {at: {at: UNIT} for at in self.states}
        self._gradients: dict[Expr, Gradient] = {}

    def define(self, name: str, value: Ratio) -> None:
        """Give a name a value. Do so before converting anything that reads it."""
        self._values[Symbol(name)] = value

    def recall(self, written: Number, exact: Fraction) -> None:
        """Note what a number was before it was rounded for writing, so that it reads back."""
        if written.value != math.pi:
            self._values.setdefault(written, Ratio.of(exact))

    def open_lets(self) -> None:
        """Convert the lets in order, so that a long chain of them needs no deep recursion."""
        for name, expr in self.lets.items():
            self.define(name, self.value(expr))

    def is_constant(self, ratio: Ratio) -> bool:
        return self.moving.isdisjoint(self.algebra.symbols_in(ratio))

    def value(self, expr: Expr) -> Ratio:
        if expr not in self._values:
            self.algebra.meter.charge(1)
            self._values[expr] = self._convert(expr)
        return self._values[expr]

    def _convert(self, expr: Expr) -> Ratio:
        match expr:
            case Number(value) if value != math.pi:
                return Ratio.of(Fraction(repr(value)))  # as written: 0.1 is 1/10
            case Call("+", args):
                return self.algebra.add([self.value(arg) for arg in args])
            case Call("*", args):
                return reduce(mul, [self.value(arg) for arg in args])
            case Call("neg", (arg,)):
                return -self.value(arg)
            case Call("/", (top, bottom)) if self.value(bottom):
                return self.value(top) / self.value(bottom)
            case Call("^", (base, exponent)) if self.value(base):
                return self._power(expr, self.value(base), self.value(exponent))
            case Call("sqrt", (base,)) if self.value(base):
                return self._power(expr, self.value(base), _HALF)
            case Call("exp", (exponent,)):
                return self._power(expr, None, self.value(exponent))
            case Call("log", (arg,)) if self.value(arg):
                return self._log(expr, self.value(arg))
            case Call("if", (test, then, Number(0))) if then != ONE:  # a guard: `if(N > 0, I/N, 0)`
                return self.value(Call("if", (test, ONE, ZERO))) * self.value(then)
        inputs = [self.value(Symbol(name)) for name in sorted(names_in(expr))]
        return self._fresh(expr, inputs)

    def _fresh(self, meaning: Expr, inputs: Iterable[Ratio]) -> Ratio:
        symbol = len(self.meanings)
        if symbol == self.algebra.size:
            raise TooLargeError("it needs too many functions that the rates do not hold")
        self.meanings.append(meaning)
        if not all(map(self.is_constant, inputs)):
            self.moving.add(symbol)
        return Ratio.of(1, {symbol: 1})

    def _log(self, expr: Expr, arg: Ratio) -> Ratio:
        if arg not in self._logs:
            self._logs[arg] = self._fresh(expr, [arg])
        return self._logs[arg]

    def _power(self, expr: Expr, base: Ratio | None, exponent: Ratio) -> Ratio:
        """A power, in terms of an earlier one if it can be: `S^(1 - p)` is `S/S^p`."""
        if base == UNIT:
            return UNIT
        options = [(UNIT, NIL)] + [
            (Ratio.of(1, {symbol: sign}), earlier * Ratio.of(sign))
            for symbol, (same, earlier) in self.powers.items()
            if same == base
            for sign in (1, -1)
        ]
        for power, taken in options:
            rest = self.algebra.add([exponent, -taken])
            whole = not rest.powers and rest.scale.denominator == 1
            if not rest or (base and whole and abs(rest.scale) <= MAX_DEGREE):
                return power * (base or UNIT) ** int(rest.scale)
        result = self._fresh(expr, [base or UNIT, exponent])
        self.powers[len(self.meanings) - 1] = base, exponent
        return result

    def gradient(self, expr: Expr) -> Gradient:
        if expr not in self._gradients:
            self._gradients[expr] = self._differentiate(expr)
        return self._gradients[expr]

    def _differentiate(self, expr: Expr) -> Gradient:
        """Sums, products and logarithms go by shape, so a logarithm needs no symbol of its own."""
        match expr:
            case Call("log", (Call("abs", (arg,)),)) | Call("log", (arg,)):
                return self._log_gradient(self.value(arg))
            case Call("/", (_, bottom)) if not self.value(bottom) or self.gradient(bottom):
                pass
            case Call("+" | "neg" | "*" | "/" as op, args):
                return self._by_arguments(expr, op, args)
        return self.gradient_of(self.value(expr))

    def gradient_of(self, ratio: Ratio) -> Gradient:
        return self._combine([(ratio, self._log_gradient(ratio))])

    def _log_gradient(self, ratio: Ratio) -> Gradient:
        return self._combine(
            (Ratio.of(exponent, {factor: -1}), self._slope(factor))
            for factor, exponent in ratio.powers
        )

    def _slope(self, factor: int) -> Gradient:
        if self.moving.isdisjoint(self.algebra.symbols[factor]):
            return {}
        if factor not in self._slopes:
            self._slopes[factor] = self._chain_rule(factor)
        return self._slopes[factor]

    def _chain_rule(self, factor: int) -> Gradient:
        if factor >= self.algebra.size:
            return self._combine(
                (self.algebra.derivative(factor, symbol), self._slope(symbol))
                for symbol in sorted(self.algebra.symbols[factor] & self.moving)
            )
        itself = Ratio.of(1, {factor: 1})
        if factor in self.powers:
            base, exponent = self.powers[factor]
            if base is None:
                return self._combine([(itself, self.gradient_of(exponent))])
            if self.is_constant(exponent):
                return self._combine([(itself * exponent, self._log_gradient(base))])
        match meaning := self.meanings[factor]:
            case Call("log", (arg,)) if self.value(arg):
                return self._log_gradient(self.value(arg))
            case Call(op, args) if op in SMOOTH or factor in self.powers:
                return self._by_arguments(meaning, op, args)
        raise NotSmoothError

    def _by_arguments(self, expr: Expr, op: Op, args: tuple[Expr, ...]) -> Gradient:
        return self._combine(
            (self.value(partial(op, args, expr, at, call)), inner)
            for at, arg in enumerate(args)
            if (inner := self.gradient(arg))
        )

    def _combine(self, parts: Iterable[tuple[Ratio, Gradient]]) -> Gradient:
        terms: dict[int, list[Ratio]] = {}
        for weight, gradient in parts:
            for state, slope in gradient.items():
                terms.setdefault(state, []).append(weight * slope)
        return {state: sum_ for state in sorted(terms) if (sum_ := self.algebra.add(terms[state]))}


def _needs_symbol(node: Expr) -> bool:
    """Whether converting the node may take a fresh symbol. A quotient does if it divides by 0."""
    if not isinstance(node, Call) or node.op in ("+", "*", "neg"):
        return False
    return node.op != "/" or not isinstance(node.args[1], Symbol)
