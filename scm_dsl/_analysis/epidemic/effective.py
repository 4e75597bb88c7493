"""Rt: the cases that a typical case would cause if all stayed as it is at one moment.

Each flux is written as a sum over the infected counts, of the count times a rate per case, and a
remainder that no case drives: the imported cases. Those rates, at the present state, time and
parameters, fill F and V, and Rt is the spectral radius of F V^-1. For SIR it is beta S/(gamma N).
At a disease-free steady state, F and V are those of R0. Nothing here loads SymPy.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from scm_dsl._analysis.algebra.jacobian import JacobianEntry, linearise
from scm_dsl._analysis.algebra.tidy import fraction, negate, subtract
from scm_dsl._analysis.bounds import MAX_INFECTED, MAX_PARTIALS, Meter, TooLargeError
from scm_dsl._analysis.epidemic import NAME_THEM, NoInfectionError
from scm_dsl._analysis.epidemic.graph import losses
from scm_dsl._analysis.epidemic.matrices import radii
from scm_dsl._analysis.epidemic.mean_events import with_mean_events
from scm_dsl._analysis.epidemic.roles import Roles, find_roles
from scm_dsl._analysis.epidemic.specialise import specialised
from scm_dsl._analysis.values import Given
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import (
    ONE,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    fold,
    names_in,
    product,
    total,
)
from scm_dsl._expr.products import signed_factors, unsigned
from scm_dsl._model.flat import FlatNetwork, Reaction

_CELLS = 2_000_000
"""Entries of F and V that are held at once: 16 MB."""

_Rates = dict[str, Expr]
"""For each infected count, the rate per case."""


class EffectiveNumber:
    """Raises `MeaninglessError` for a model that is no epidemic."""

    def __init__(self, roles: Roles) -> None:
        if len(roles.infected) > MAX_INFECTED:
            raise TooLargeError(f"more than {MAX_INFECTED:,} compartments are infected")
        self._place = {name: at for at, name in enumerate(roles.infected)}
        split, self._entries = _PerCase(roles), list[JacobianEntry]()
        for r in roles.network.reactions:
            changes = [(row, k) for row, k in r.changes if row in self._place]
            needs = tuple(each for each in r.reactants if each[0] not in self._place and not r.net)
            for by, rate in split.of_reaction(r).items() if changes else ():
                self._entries += (
                    JacobianEntry(k > 0 and r.name in roles.new_cases, row, by, k, rate, needs)
                    for row, k in changes
                )
        if not any(entry.new for entry in self._entries):
            raise NoInfectionError(f"No case causes new ones. {NAME_THEM}")
        self.reads = names_in(*(entry.slope for entry in self._entries))
        """The counts and parameters that `evaluate` needs, and `t` if it needs that."""
        self.reads |= {name for entry in self._entries for name, _ in entry.reactants}

    @staticmethod
    def of(
        network: FlatNetwork,
        start: Mapping[str, float],
        infected: Sequence[str] | None = None,
        varied: Collection[str] = (),
    ) -> "EffectiveNumber":
        """Parameters that are 0 at the `start` switch their terms off, unless they are `varied`."""
        network = with_mean_events(network)
        plain = specialised(network, {**start, **dict.fromkeys(varied, np.nan)})
        if plain is not network:
            with suppress(NoInfectionError):  # if transmission itself is off, Rt is 0
                return EffectiveNumber(find_roles(plain, infected, start))
        return EffectiveNumber(find_roles(network, infected, start))

    def evaluate(self, values: Given, shape: tuple[int, ...] = ()) -> Values:
        """From values that broadcast to `shape`. It is NaN where an infection would never end."""
        entries, result = self._entries, np.empty(shape or (1,))
        arrays = {name: np.asarray(values[name]) for name in self.reads}
        places = [(self._place[entry.row], self._place[entry.column]) for entry in entries]
        is_new = np.array([entry.new for entry in entries])
        block = max(_CELLS // max(len(entries), len(self._place) ** 2), 1)
        for first in range(0, result.size, block):
            at = np.unravel_index(np.arange(first, min(first + block, result.size)), result.shape)
            here = {
                n: np.broadcast_to(x, result.shape)[at] if x.ndim else x for n, x in arrays.items()
            }
            terms = np.empty((len(entries), len(at[0])))
            rates = evaluate((entry.slope for entry in entries), here)
            for row, entry, rate in zip(terms, entries, rates, strict=True):
                row[:] = entry.change * rate
                for name, _ in entry.reactants:
                    row[:] = np.where(here[name] > 0, row, 0.0)
            result[at] = radii(len(self._place), places, is_new, terms)
        return result.reshape(shape)


class _PerCase:
    """Expressions as sums of infected counts times rates.

    In a product one factor carries the infection. The others keep their present values, although
    they may read the infected too, as N, H - X and `if(I > 50, low, high)` do.
    """

    def __init__(self, roles: Roles) -> None:
        self._network, self._infected = roles.network, frozenset(roles.infected)
        self._others = {
            Symbol(n) for n in roles.network.compartment_names if n not in self._infected
        }
        self._reading: dict[Expr, bool] = {Symbol(name): True for name in self._infected}
        self._done: dict[Expr, _Rates] = {}
        self._resting: dict[Expr, Expr] = {}
        self._meter = Meter(MAX_PARTIALS, "partial derivatives")

    def of_reaction(self, reaction: Reaction) -> _Rates:
        """A case that is used up is the one whose rate it is."""
        flux, own = self._network.expand(reaction.flux), sorted(losses(reaction) & self._infected)
        if len(own) != 1 or reaction.net:
            return self._of(flux)
        negative, above, below = signed_factors(flux)
        if (count := Symbol(own[0])) in above and not negative:
            above.remove(count)
            return {count.name: fraction(above, below)}
        first = self._of(flux).get(count.name, ZERO)
        return {count.name: call("if", call(">", count, ZERO), call("/", flux, count), first)}

    def _reads(self, expr: Expr) -> bool:
        return fold(expr, lambda _, args: any(args), self._reading)

    def _of(self, expr: Expr) -> _Rates:
        if expr not in self._done:
            self._done[expr] = self._open(expr) if self._reads(expr) else {}
            self._meter.charge(len(self._done[expr]))
        return self._done[expr]

    def _open(self, expr: Expr) -> _Rates:
        match expr:
            case Symbol(name):
                return {name: ONE}
            case Call("+", args) if not any(unsigned(a)[0] and self._reads(a) for a in args):
                terms: dict[str, list[Expr]] = {}
                for name, rate in (each for arg in args for each in self._of(arg).items()):
                    terms.setdefault(name, []).append(rate)
                return {name: total(each) for name, each in terms.items()}
            case Call("*" | "/" | "neg"):
                return self._of_product(expr)
            case Call("if", (test, *sides)):
                yes, no = map(self._of, sides)
                return {n: call("if", test, yes.get(n, ZERO), no.get(n, ZERO)) for n in yes | no}
            case Call("^" | "sqrt", (base, *power)) if not any(map(self._reads, power)):
                rest = call("^", base, subtract(power[0] if power else Number(0.5), ONE))
                return {name: product([rate, rest]) for name, rate in self._of(base).items()}
        # For the like of 1 - exp(-k*I) and min(I, cap): its first slopes, scaled to add up to it.
        (linear,) = linearise([expr], self._infected, self._infected)
        tangent = total(product([slope, Symbol(name)]) for name, slope in linear.slopes.items())
        secant = call("/", subtract(expr, linear.value), tangent)
        scale = call("if", call("!=", tangent, ZERO), secant, ONE)
        return {name: product([slope, scale]) for name, slope in linear.slopes.items()}

    def _of_product(self, expr: Expr) -> _Rates:
        negative, above, below = signed_factors(expr)
        carriers = [factor for factor in above if self._reads(factor)]
        vanishing = [factor for factor in carriers if self._vanishes(factor)]
        carriers = vanishing or [factor for factor in carriers if self._has_imports(factor)]
        if not carriers:
            return {}
        above.remove(carriers[0])
        rest = fraction(above, below)
        rest = negate(rest) if negative else rest
        return {name: product([rate, rest]) for name, rate in self._of(carriers[0]).items()}

    def _vanishes(self, factor: Expr) -> bool:
        """Whether it is 0 when there are no cases."""
        if factor not in self._resting:
            self._resting[factor] = linearise([factor], self._infected)[0].value
        return self._resting[factor] == ZERO

    def _has_imports(self, expr: Expr) -> bool:
        """Whether it rises with the cases from a floor, as I + imported does. N does not count."""
        if not (isinstance(expr, Call) and self._reads(expr)):
            return False
        parts: Sequence[Expr] = ()
        match expr:
            case Call("+" | "max" | "*", args) if expr.op == "*" or self._others.isdisjoint(args):
                parts = args
            case Call("/" | "^" | "sqrt", (first, *_)):
                parts = [first]
            case Call("if", (_, *sides)):
                parts = sides
        rising = (part for part in parts if self._reads(part) and not unsigned(part)[0])
        return any(self._vanishes(part) or self._has_imports(part) for part in rising)
