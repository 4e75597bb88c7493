"""Draws as the functions of SBML's `distrib` package.

There, each mention of a function is another draw. So each gets a parameter of its own to hold its
value, which a formula may then read as often as it needs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from scm_dsl._expr.distributions import DISTRIBUTIONS, arguments_of, is_draw
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Symbol, call, fold, names_in
from scm_dsl._expr.scalar import value_of

NAMESPACE = "http://www.sbml.org/sbml/level3/version1/distrib/version1"
SYMBOLS = "http://www.sbml.org/sbml/symbols/distrib/"
"""The operator of a call to one of the package's functions is this, and then its name."""

_UNDEFINED = Number(math.nan)
_Draw = Callable[..., Expr]
"""Makes one of the package's draws, from its name and its arguments."""


class Holder(NamedTuple):
    name: str
    value: Expr
    depth: int
    """It reads only holders of a lesser depth."""


class Holders:
    """Those of a run's start, or of one event."""

    def __init__(self, new_name: Callable[[], str]) -> None:
        self._new_name = new_name
        self._done: dict[Expr, Expr] = {}
        self.found: dict[str, Holder] = {}

    def without_draws(self, expr: Expr) -> Expr:
        """The expression, reading holders in place of its draws."""
        return fold(expr, self._visit, self._done)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        rebuilt = Call(node.op, tuple(args))
        if not is_draw(node):
            return rebuilt
        given = arguments_of(rebuilt)
        allowed = DISTRIBUTIONS[node.op].allows(*given)
        return _FORMS[node.op](partial(self._hold, allowed), *given)

    def _hold(self, allowed: Expr, function: str, *args: Expr, limit: Expr = ZERO) -> Expr:
        """A holder is filled even for a branch that is not taken, so its arguments are tested."""
        value: Expr = call(SYMBOLS + function, *args)
        if function == "gamma":  # the package's needs a spread, and ours is then the `limit`
            value = _choice(call("and", *(call(">", arg, ZERO) for arg in args)), value, limit)
        value = _choice(allowed, value, _UNDEFINED)
        inner = (self.found[name].depth for name in names_in(value) if name in self.found)
        holder = Holder(self._new_name(), value, 1 + max(inner, default=-1))
        self.found[holder.name] = holder
        return Symbol(holder.name)


def _choice(test: Expr, yes: Expr, no: Expr) -> Expr:
    return yes if value_of(test, {}) == 1 else call("if", test, yes, no)


def _beta(draw: _Draw, a: Expr, b: Expr) -> Expr:
    """X/(X + Y), for X ~ Gamma(a, 1) and Y ~ Gamma(b, 1)."""
    x, y = draw("gamma", a, ONE), draw("gamma", b, ONE)
    return call("/", x, call("+", x, y))


def _beta_binomial(draw: _Draw, n: Expr, p: Expr, size: Expr) -> Expr:
    rest = call("+", ONE, call("neg", p))
    return draw("binomial", n, _beta(draw, call("*", p, size), call("*", rest, size)))


def _gamma_by_moments(draw: _Draw, mean: Expr, sd: Expr) -> Expr:
    scale = call("/", call("*", sd, sd), mean)
    return draw("gamma", call("/", mean, scale), scale, limit=mean)


_FORMS: dict[str, Callable[..., Expr]] = {
    "Poisson(mean)": lambda draw, mean: draw("poisson", mean),
    "Binomial(n, p)": lambda draw, n, p: draw("binomial", n, p),
    "Uniform(low, high)": lambda draw, low, high: draw("uniform", low, high),
    "Normal(mean, sd)": lambda draw, mean, sd: draw("normal", mean, sd),
    "Beta(a, b)": _beta,
    "NegativeBinomial(mean, size)": lambda draw, mean, size: draw(
        "poisson", draw("gamma", size, call("/", mean, size))
    ),
    "BetaBinomial(n, mean, size)": _beta_binomial,
    "Gamma(shape, scale)": lambda draw, shape, scale: draw("gamma", shape, scale),
    "Gamma(shape, rate)": lambda draw, shape, rate: draw("gamma", shape, call("/", ONE, rate)),
    "Gamma(mean, sd)": _gamma_by_moments,
    "Exponential(rate)": lambda draw, rate: draw("exponential", rate),
    "Exponential(mean)": lambda draw, mean: call("*", mean, draw("exponential", ONE)),
    "LogNormal(meanlog, sdlog)": lambda draw, meanlog, sdlog: draw("lognormal", meanlog, sdlog),
    "RoundedNormal(mean, sd)": lambda draw, mean, sd: call(
        "max", ZERO, call("round", draw("normal", mean, sd))
    ),
}
