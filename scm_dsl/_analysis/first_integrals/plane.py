"""Two variables on their own: which factors are functions of them, and their integrals.

A variable is a compartment, also one that a law has replaced, or the time.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import sympy

from scm_dsl._analysis.algebra.field import NotSmoothError
from scm_dsl._analysis.algebra.linear import PRIME, dependencies
from scm_dsl._analysis.algebra.ratios import NIL, UNIT, Ratio
from scm_dsl._analysis.algebra.tidy import fraction
from scm_dsl._analysis.algebra.writer import Combination
from scm_dsl._analysis.bounds import MAX_PAIRS, TooLargeError
from scm_dsl._analysis.calculus.antiderivative import antiderivative
from scm_dsl._analysis.calculus.sizes import NoClosedFormError, Symbolic
from scm_dsl._analysis.first_integrals.system import Candidate, System
from scm_dsl._expr.nodes import TIME, Expr, Number, Symbol, call
from scm_dsl._expr.products import signed_factors

T = TypeVar("T")
_Direction = tuple[tuple[int, int], ...]


class Separability:
    """What each factor is a function of, told from its gradient at one point modulo a prime."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.moving = [name for name, velocity in system.velocity.items() if velocity]
        self._own = {
            n: self._direction(system.field.value(Symbol(n))) for n in (*self.moving, TIME.name)
        }
        self._factors: dict[int, _Direction] = {}

    def _direction(self, ratio: Ratio) -> _Direction:
        """The gradient, scaled so that it is the same for all functions of one variable."""
        try:
            slopes = self._system.residues(self._system.field.gradient_of(ratio)).tolist()
        except NotSmoothError:
            return ()
        lead = pow(next(filter(None, slopes), 1), -1, PRIME)
        return tuple((at, slope * lead % PRIME) for at, slope in enumerate(slopes) if slope)

    def _of(self, factor: int) -> _Direction:
        if factor not in self._factors:
            self._factors[factor] = self._direction(Ratio.of(1, {factor: 1}))
        return self._factors[factor]

    def are_apart(self, x: str, y: str) -> bool:
        """Whether the laws leave each free of the other."""
        return self._own[x] != self._own[y]

    def part(self, ratio: Ratio, name: str) -> Ratio:
        """The factors that are functions of this variable alone."""
        moving = self._system.algebra.part(ratio, self._system.field.moving).powers
        return Ratio.of(1, {f: e for f, e in moving if self._of(f) == self._own[name]})

    def is_of_both(self, factor: int, x: str, y: str) -> bool:
        """Whether it is a function of these two and nothing else."""
        own, states = self._of(factor), self._system.field.states
        rows = [dict(each) for each in (self._own[x], self._own[y], own)]
        if not own or not rows[2].keys() <= rows[0].keys() | rows[1].keys():
            return False
        return 2 in dependencies([[row.get(at, 0) for at in states] for row in rows])


def each_integrated(
    equations: Iterable[T], integrate: Callable[[T], Candidate], named: Callable[[T], str]
) -> Iterator[Candidate]:
    """One that is too large does not stop the others. It is named at the end."""
    equations, too_large = iter(equations), []
    for equation in islice(equations, MAX_PAIRS):
        try:
            yield integrate(equation)
        except (NoClosedFormError, NotSmoothError):
            continue
        except TooLargeError as error:
            too_large.append(f"for {named(equation)}, {error}")
    if next(equations, None) is not None:
        raise TooLargeError(f"more than {MAX_PAIRS} equations could be integrated")
    if too_large:
        raise TooLargeError(too_large[0])


class Plane:
    """SymPy's view of functions of these variables alone."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self._system, self._bridge = system, system.bridge
        field, bridge = system.field, system.bridge
        values = [field.value(Symbol(name)) for name in names]
        self.variables = [
            bridge.symbol(f"v{field.number[name]:04}", value, positive=name in system.positive)
            for name, value in zip(names, values, strict=True)
        ]
        # One coordinate is solved for each variable. The rest cannot matter, so they are set to 0.
        states = {state: bridge.own_symbol(state) for state in field.states}
        for value, variable in zip(values, self.variables, strict=True):
            form = bridge.symbolic(value, states)
            old = next(s for s in map(bridge.own_symbol, field.states) if form.coeff(s))
            new = {old: old + (variable - form) / form.coeff(old)}
            states = {state: each.xreplace(new) for state, each in states.items()}
        zeros = {bridge.own_symbol(state): sympy.S.Zero for state in field.states}
        self._states = {state: each.xreplace(zeros) for state, each in states.items()}

    def symbolic(self, ratio: Ratio) -> Symbolic:
        expr = self._bridge.symbolic(ratio, self._states)
        if expr.has(sympy.nan, sympy.zoo):
            raise NoClosedFormError
        return expr

    def is_negative(self, expr: Symbolic) -> bool:
        """At the model's own parameters and initial counts."""
        return self._system.starting_value(self._bridge.written(expr)) < 0

    def integral(self, integrand: Symbolic) -> Symbolic:
        """Over the first variable."""
        return antiderivative(integrand, self.variables[0], self.is_negative)

    def combination(self, expr: Symbolic) -> Combination:
        """A sum as functions with constant coefficients, less any constant term."""
        terms: Combination = {}
        for function, weight in self._terms(expr, UNIT):
            terms[function] = self._system.algebra.add([terms.get(function, NIL), weight])
        return {function: weight for function, weight in terms.items() if weight}

    def _terms(self, expr: Symbolic, weight: Ratio) -> Iterator[tuple[Expr, Ratio]]:
        constant, rest = expr.as_independent(*self.variables, as_Add=False)
        if not rest.has(*self.variables):
            return
        weight *= self._bridge.ratio(constant)
        if rest.is_Add:
            for term in rest.args:
                yield from self._terms(term, weight)
        elif isinstance(rest, sympy.log):
            yield from self._logarithms(self._bridge.ratio(rest.args[0]), weight)
        else:
            yield self._product(rest, weight)

    def _logarithms(self, ratio: Ratio, weight: Ratio) -> Iterator[tuple[Expr, Ratio]]:
        """One for each factor, of its absolute value unless it is plainly positive."""
        system, field = self._system, self._system.field
        for factor, k in system.algebra.part(ratio, field.moving).powers:
            base, exponent = field.powers.get(factor, (NIL, NIL))
            if base is None:
                yield from self._terms(self.symbolic(exponent), weight * Ratio.of(k))
            elif base and field.is_constant(exponent):
                yield from self._logarithms(base, weight * Ratio.of(k) * exponent)
            else:
                yield call("log", system.writer.magnitude(factor)), weight * Ratio.of(k)

    def _product(self, expr: Symbolic, weight: Ratio) -> tuple[Expr, Ratio]:
        system, factors = self._system, sympy.Mul.make_args(expr)
        curved = [each for each in factors if not each.is_rational_function(*self.variables)]
        ratio = self._bridge.ratio(sympy.Mul(*(each for each in factors if each not in curved)))
        _, *sides = signed_factors(
            system.writer.write(system.algebra.part(ratio, system.field.moving))
        )
        plain = fraction(*([f for f in side if not isinstance(f, Number)] for side in sides))
        functions = [
            self._bridge.written(each) if each.is_Add else self._bridge.function(each)
            for each in curved
        ]
        return fraction([plain, *functions]), weight * ratio / system.field.value(plain)
