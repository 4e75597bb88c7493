"""Between a field's rational functions and SymPy's expressions.

SymPy's symbols are named by number, so what it does with them owes nothing to the model's spelling,
to the hash seed or to its own cache. Counts that cannot fall below zero are positive there, and all
else is only real.
"""

from collections.abc import Collection, Mapping
from fractions import Fraction
from functools import reduce
from operator import mul

import sympy
from sympy import Add, Mul

from scm_dsl._analysis.algebra.field import Field
from scm_dsl._analysis.algebra.ratios import UNIT, Ratio
from scm_dsl._analysis.algebra.writer import RatioWriter
from scm_dsl._analysis.bounds import MAX_DEGREE, MAX_EXPANSION, TooLargeError
from scm_dsl._analysis.calculus.sizes import (
    NoClosedFormError,
    Symbolic,
    is_plain_power,
    multiplied_out,
)
from scm_dsl._expr.nodes import ONE, Call, Expr, call
from scm_dsl._expr.operators import OPERATORS, SMOOTH

_FUNCTIONS = {
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": lambda x: sympy.sin(x) / sympy.cos(x),
    "asin": sympy.asin,
    "acos": sympy.acos,
    "atan": sympy.atan,
    "tanh": lambda x: (sympy.exp(2 * x) - 1) / (sympy.exp(2 * x) + 1),
}


class Bridge:
    def __init__(self, field: Field, writer: RatioWriter, positive: Collection[int]) -> None:
        self._field, self._writer, self._positive = field, writer, positive
        self._ratios: dict[Symbolic, Ratio] = {}

    def symbol(self, name: str, value: Ratio, *, positive: bool) -> Symbolic:
        """A symbol of SymPy's that stands for a value."""
        symbol = sympy.Symbol(name, positive=positive or None, real=True)
        self._ratios[symbol] = value
        return symbol

    def own_symbol(self, number: int) -> Symbolic:
        value = Ratio.of(1, {number: 1})
        return self.symbol(f"x{number:04}", value, positive=number in self._positive)

    def symbolic(self, ratio: Ratio, states: Mapping[int, Symbolic] | None = None) -> Symbolic:
        """The ratio for SymPy, with `states` in place of the field's own."""
        factors = (self._factor(f, states or {}) ** exponent for f, exponent in ratio.powers)
        return Mul(sympy.Rational(ratio.scale.numerator, ratio.scale.denominator), *factors)

    def _factor(self, factor: int, states: Mapping[int, Symbolic]) -> Symbolic:
        field, algebra = self._field, self._field.algebra
        algebra.meter.charge(len(algebra.terms[factor]))
        if factor >= algebra.size:
            if len(terms := algebra.terms[factor]) > MAX_EXPANSION:
                raise TooLargeError(f"a sum has more than {MAX_EXPANSION:,} terms")
            total = Add(*(self.symbolic(Ratio(Fraction(k), term), states) for term, k in terms))
            return multiplied_out(total) if states else total
        if factor in states:
            return states[factor]
        moves = factor in field.moving
        if factor in field.powers:
            base, exponent = field.powers[factor]
            if exponent.powers or abs(exponent.scale) <= MAX_DEGREE:
                return self._power(base, exponent, states)
            if moves:
                raise TooLargeError(f"an exponent is above {MAX_DEGREE}")
        match field.meanings[factor]:
            case Call(op, (arg,)) if moves and op in _FUNCTIONS:
                return _FUNCTIONS[op](self.symbolic(field.value(arg), states))
            case Call(op, args) if moves and op in SMOOTH and (spelt := OPERATORS[op].definition):
                return self.symbolic(field.value(spelt(*args)), states)
        return self.own_symbol(factor)

    def _power(
        self, base: Ratio | None, exponent: Ratio, states: Mapping[int, Symbolic]
    ) -> Symbolic:
        power = self.symbolic(exponent, states)
        if base is None:
            return sympy.exp(power)
        below = self.symbolic(base, states)
        if (size := abs(base.scale)) != 1 and not is_plain_power(below, power):
            # As a symbol, the number is safe from being raised to that power exactly.
            number = self.symbol(f"n{size}", Ratio.of(size), positive=True)
            below = number * self.symbolic(base / Ratio.of(size), states)
        return below**power

    def ratio(self, expr: Symbolic) -> Ratio:
        """The way back. Functions that the field has not met become symbols of its own."""
        if expr.is_Symbol:
            return self._ratios[expr]
        if expr.is_Rational:
            return Ratio.of(Fraction(int(expr.p), int(expr.q)))
        if expr.is_Add:
            return self._field.algebra.add([self.ratio(term) for term in expr.args])
        if expr.is_Mul:
            return reduce(mul, map(self.ratio, expr.args), UNIT)
        if expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= 2:
            inner = self.ratio(expr.base) if expr.exp.is_Integer else self._root(expr.base)
            if not inner:
                raise NoClosedFormError
            return inner ** int(expr.exp.p)
        if expr.is_Pow and expr.exp.is_Rational and expr.exp < 0:
            return UNIT / self._field.value(self.function(1 / expr))
        return self._field.value(self.function(expr))

    def _root(self, expr: Symbolic) -> Ratio:
        return self._field.value(call("sqrt", self.written(expr)))

    def written(self, expr: Symbolic) -> Expr:
        return self._writer.write(self.ratio(expr))

    def function(self, expr: Symbolic) -> Expr:
        """One power or function, with its arguments in the model's names."""
        if expr.is_Pow and expr.exp == sympy.S.Half:
            return call("sqrt", self.written(expr.base))
        if expr.is_Pow:
            return call("^", self.written(expr.base), self.written(expr.exp))
        if expr == sympy.E:
            return call("exp", ONE)
        if (name := type(expr).__name__) == "exp" or name in _FUNCTIONS:
            return call(name, self.written(expr.args[0]))
        raise NoClosedFormError

    def vanishes(self, ratio: Ratio) -> bool:
        """Whether it is 0, given laws that the field does not know.

        Chiefly x^p x^q = x^(p + q), which covers roots, exponentials and (by Euler) waves.
        """
        field, algebra = self._field, self._field.algebra
        for factor, exponent in ratio.powers:
            functions = (isinstance(field.meanings[s], Call) for s in algebra.symbols[factor])
            if exponent > 0 and factor >= algebra.size and any(functions):
                expr = self._factor(factor, {}).rewrite([sympy.sin, sympy.cos], sympy.exp)
                expr = expr.replace(lambda e: e.is_Pow or isinstance(e, sympy.exp), _split_exponent)
                # Multiplying roots together can bring out new denominators.
                for _ in range(2):
                    expr = multiplied_out(expr.as_numer_denom()[0])
                if expr == 0:
                    return True
        return not ratio


def _split_exponent(power: Symbolic) -> Symbolic:
    base, exponent = power.as_base_exp()
    return Mul(*(base**term for term in Add.make_args(multiplied_out(exponent))))
