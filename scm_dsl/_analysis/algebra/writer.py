"""Rational functions written back as expressions, with the modeller's own names."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from math import prod
from operator import mul

from scm_dsl._analysis.algebra.field import Field
from scm_dsl._analysis.algebra.ratios import UNIT, Ratio
from scm_dsl._analysis.algebra.tidy import add, fraction, negate, number, opposite, terms_of
from scm_dsl._analysis.bounds import MAX_COMPARTMENTS
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, names_in

Combination = dict[Expr, Ratio]
"""Functions, each with its coefficient."""
_MOST_OPENED = 2 * MAX_COMPARTMENTS
"""Terms in a total that is written out: enough for a law, not for a product of large ones."""


class RatioWriter:
    """`place` orders names. `totals` gives each symbol for a total as a sum of other symbols.

    With `signed`, a count may start below zero.
    """

    def __init__(
        self,
        field: Field,
        place: Mapping[str, int],
        totals: Mapping[int, Ratio] | None = None,
        *,
        signed: bool = False,
    ) -> None:
        self._signed = signed
        self._field = field
        self._algebra = field.algebra
        self._place = place
        self._totals = totals or {}
        self._names: dict[int, tuple[Fraction, Expr]] = {}

    def name(self, name: str, value: Ratio) -> None:
        """Write `name` wherever its value, a single factor, appears."""
        if len(value.powers) == 1 and value.powers[0][1] == 1:
            factor = value.powers[0][0]
            if factor >= self._algebra.size or factor in self._totals:
                self._names.setdefault(factor, (1 / value.scale, Symbol(name)))

    def position(self, expr: Expr) -> list[int]:
        return sorted(self._place.get(name, -1) for name in names_in(expr))

    def write(self, ratio: Ratio, *extra: Expr) -> Expr:
        """The ratio, times any extra factors."""
        scale = ratio.scale
        parts: list[tuple[Expr, int]] = []
        for factor, exponent in ratio.powers:
            weight, expr = self._factor(factor)
            scale *= weight**exponent
            parts.append((expr, exponent))
        for at, (expr, exponent) in enumerate(parts):
            if scale < 0 and exponent % 2 and _is_difference(expr):  # 1 - p, not -(p - 1)
                scale, parts[at] = -scale, (opposite(expr), exponent)
        parts.sort(key=lambda part: self.position(part[0]))
        sides = [
            [
                expr if exponent == sign else Call("^", (expr, Number(float(abs(exponent)))))
                for expr, exponent in parts
                if exponent * sign > 0
            ]
            for sign in (1, -1)
        ]
        size = number(abs(scale))
        if isinstance(size, Number):
            self._field.recall(size, abs(scale))
        return fraction([size if scale > 0 else negate(size), *sides[0], *extra], sides[1])

    def sum(self, terms: Combination) -> Expr:
        """A sum in the order given, with terms of one coefficient bracketed together."""
        groups: dict[Ratio, list[Expr]] = {}
        for function, weight in terms.items():
            groups.setdefault(weight, []).append(function)
        return add(
            opposite(add(functions)) if weight == -UNIT else self.write(weight, add(functions))
            for weight, functions in groups.items()
        )

    def factored(self, terms: Combination) -> Expr:
        """A sum with its common factor outside."""
        common = shared_factor(list(terms.values()))
        inner = self.sum({function: weight / common for function, weight in terms.items()})
        return self.write(common, inner)

    def magnitude(self, factor: int) -> Expr:
        """The factor's size, up to a number. It needs `abs` unless it is plainly positive."""
        weight, expr = self._factor(factor)
        opened = self._opened(factor)
        plain = not self._signed and all(
            isinstance(self._field.meanings[symbol], Symbol) or symbol in self._field.powers
            for symbol in self._algebra.symbols_in(opened)
        )
        unopened = [self._totals[s] for s in self._algebra.symbols_in(opened) if s in self._totals]
        sums = [f for ratio in (opened, *unopened) for f, _ in ratio.powers]
        positive = all(k > 0 for f in sums for _, k in self._algebra.terms[f])
        if plain and positive and all(total.scale > 0 for total in unopened):
            return expr if weight * opened.scale > 0 else opposite(expr)
        either = [expr, opposite(expr)] if _is_difference(expr) else [expr]
        return Call("abs", (min(either, key=lambda sum_: self.position(terms_of(sum_)[0])),))

    def _factor(self, factor: int) -> tuple[Fraction, Expr]:
        """The factor as a number times an expression."""
        if factor in self._names:
            return self._names[factor]
        if factor < self._algebra.size and factor not in self._totals:
            return Fraction(1), self._field.meanings[factor]
        return self._sum_of(factor)

    def _sum_of(self, factor: int) -> tuple[Fraction, Expr]:
        """A polynomial written out. `K + N - S - I` gives way to the shorter `K + R`."""
        terms = self._algebra.terms[factor]
        if not self._algebra.symbols[factor].isdisjoint(self._totals):
            opened = self._opened(factor)
            length = sum(sum(self._length(s) for s, _ in term) or 1 for term, _ in terms)
            shorter = opened.powers != ((factor, 1),) and self._algebra.length(opened) < length
            if factor in self._totals or shorter:
                return opened.scale, self.write(Ratio(Fraction(1), opened.powers))
        written = [self.write(Ratio(Fraction(scale), term)) for term, scale in terms]
        if all(scale > 0 for _, scale in terms) or len(terms) > 2:
            written.sort(key=self.position)
        return Fraction(1), add(written)

    def _length(self, symbol: int) -> int:
        """A total that has no name is written as its sum."""
        unnamed = symbol in self._totals and symbol not in self._names
        return self._algebra.length(self._totals[symbol]) if unnamed else 1

    def _opened(self, factor: int) -> Ratio:
        """The factor with each total written as its sum of counts, unless that is long."""
        length, terms = self._algebra.length, self._algebra.terms[factor]
        size = sum(
            prod(length(self._totals[s]) ** e for s, e in term if s in self._totals)
            for term, _ in terms
        )
        if self._algebra.symbols[factor].isdisjoint(self._totals) or size > _MOST_OPENED:
            return Ratio.of(1, {factor: 1})
        return self._algebra.add(
            reduce(
                mul, (self._totals.get(s, Ratio.of(1, {s: 1})) ** e for s, e in term), Ratio.of(k)
            )
            for term, k in self._algebra.terms[factor]
        )


def shared_factor(ratios: Sequence[Ratio]) -> Ratio:
    """What stands above the line in all of them, or below it in all."""
    each = [dict(ratio.powers) for ratio in ratios]
    powers = {
        factor: min((powers[factor] for powers in each), key=abs)
        for factor, exponent in each[0].items()
        if all(powers.get(factor, 0) * exponent > 0 for powers in each)
    }
    sign = -1 if all(ratio.scale < 0 for ratio in ratios) else 1
    same = len({abs(ratio.scale) for ratio in ratios}) == 1
    return Ratio.of(sign * (abs(ratios[0].scale) if same else 1), powers)


def _is_difference(expr: Expr) -> bool:
    terms = terms_of(expr)
    return len(terms) > 1 and any(isinstance(term, Call) and term.op == "neg" for term in terms)
