"""The priors' densities, on the unbounded scale on which chains move.

A value with one bound is `exp(z)`, and one with two is `low + (high - low)*expit(z)`. The density
of `z` is that of the value times the slope of this map. Where a prior reads other estimates, the
Jacobian is triangular, so its determinant is still the product of the slopes.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._expr.distributions import arguments_of, draws_in, is_draw
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Expr, names_in
from scm_dsl._fitting.problem import Problem
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Definition, FlatNetwork
from scm_dsl._runtime.grids import Floats


class _Law(NamedTuple):
    """One of SciPy's distributions, moved to `low` and stretched by `scale`."""

    family: Any
    shapes: tuple[Any, ...]
    scale: Any
    low: Any = 0.0

    def at(self, method: str, x: Any) -> Any:
        return getattr(self.family, method)(x, *self.shapes, loc=self.low, scale=self.scale)

    def is_sound(self) -> Any:
        """Whether it has arguments that it allows, and some spread."""
        return np.all(
            [(x > 0) & (x < math.inf) for x in np.broadcast_arrays(self.scale, *self.shapes)],
            axis=0,
        )

    def log_density(self, x: Any) -> Any:
        """As SciPy's `logpdf`, whose checks take longer than a small filter's whole pass."""
        standard = _LOG_DENSITIES[self.family.name]((x - self.low) / self.scale, *self.shapes)
        return standard - np.log(self.scale)

    def value(self, z: Any) -> tuple[Any, Any]:
        """And the logarithm of its slope."""
        if self.family.b < math.inf:
            log_slope = np.log(self.scale) + special.log_expit(z) + special.log_expit(-z)
            return self.low + self.scale * special.expit(z), log_slope
        return (np.exp(z), z) if self.family.a == 0 else (z, 0.0 * z)

    def position(self, x: Any) -> Any:
        if self.family.b < math.inf:
            return special.logit((x - self.low) / self.scale)
        return np.log(x) if self.family.a == 0 else x


_LOG_DENSITIES: Mapping[str, Callable[..., Any]] = {
    "uniform": lambda y: 0.0 * y,
    "norm": lambda y: -0.5 * (y * y + math.log(math.tau)),
    "beta": lambda y, a, b: (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b),
    "gamma": lambda y, shape: (shape - 1) * np.log(y) - y - special.gammaln(shape),
    "lognorm": lambda y, sd: _LOG_DENSITIES["norm"](np.log(y) / sd) - np.log(y * sd),
}
_LAWS: Mapping[str, Callable[..., _Law]] = {
    "Uniform(low, high)": lambda low, high: _Law(stats.uniform, (), high - low, low),
    "Normal(mean, sd)": lambda mean, sd: _Law(stats.norm, (), sd, mean),
    "Beta(a, b)": lambda a, b: _Law(stats.beta, (a, b), 1.0),
    "Gamma(shape, scale)": lambda shape, scale: _Law(stats.gamma, (shape,), scale),
    "Gamma(shape, rate)": lambda shape, rate: _Law(stats.gamma, (shape,), 1.0 / rate),
    "Gamma(mean, sd)": lambda mean, sd: _Law(stats.gamma, ((mean / sd) ** 2,), sd * sd / mean),
    "Exponential(rate)": lambda rate: _Law(stats.gamma, (1.0,), 1.0 / rate),
    "Exponential(mean)": lambda mean: _Law(stats.gamma, (1.0,), mean),
    "LogNormal(meanlog, sdlog)": lambda mean, sd: _Law(stats.lognorm, (sd,), np.exp(mean)),
}


class Priors:
    """Arrays have a row for each point, and a column for each of `names`."""

    def __init__(self, problem: Problem) -> None:
        self._network, self._fixed = problem.job.network, problem.job.spec.params
        self.names = problem.estimated
        self._priors = {each.name: each for each in self._network.priors}
        reads = {name: self._estimates_in(self._priors[name]) for name in self.names}
        try:
            self._order = [
                self.names.index(name) for name in TopologicalSorter(reads).static_order()
            ]
        except CycleError as error:
            names = joined(error.args[1][1:])
            raise InputError(
                f"the priors of {names} depend on themselves: give one fixed arguments"
            ) from None
        known = StartingValues(self._network, self._fixed)
        self._settled = {name: self._law(name, known) for name in self.names if not reads[name]}
        for name, law in self._settled.items():
            if not law.is_sound():
                raise InputError(
                    f"the prior of {name} (line {self._priors[name].line}) has no spread, or has"
                    " arguments that it does not allow: to fix a parameter, give it no prior"
                )

    def _estimates_in(self, prior: Definition) -> set[str]:
        """Those that its arguments read, themselves or through other parameters."""
        network = self._network
        formulas = {each.name: each.value for each in (*network.parameters, *network.lets)}
        found, waiting = set[str](), names_in(prior.value)
        while waiting:
            found.add(name := waiting.pop())
            if name in formulas and name not in self.names and name not in self._fixed:
                if draws_in(formulas[name]):
                    raise InputError(
                        f"the prior of {prior.name} (line {prior.line}) reads {name}, which is"
                        f" drawn afresh in each run: give {name} a prior in place of the draw"
                    )
                waiting |= names_in(formulas[name]) - found
        return found.intersection(self.names)

    def _law(self, name: str, known: Mapping[str, Any]) -> _Law:
        draw: Expr = self._priors[name].value
        assert is_draw(draw)
        with np.errstate(all="ignore"):
            return _LAWS[draw.op](*(np.float64(x) for x in evaluate(arguments_of(draw), known)))

    def _in_turn(self, values: Floats) -> Iterator[tuple[int, _Law]]:
        """Each prior after those that it reads, whose columns the caller has filled by then."""
        for at in self._order:
            if (law := self._settled.get(self.names[at])) is None:
                given = {**self._fixed, **dict(zip(self.names, values.T, strict=True))}
                law = self._law(self.names[at], StartingValues(self._network, given))
            yield at, law

    def at(self, positions: Floats) -> tuple[Floats, Floats]:
        """The values, and the logarithm of the prior density of the positions."""
        values, total = np.empty_like(positions), np.zeros(len(positions))
        with np.errstate(all="ignore"):
            for at, law in self._in_turn(values):
                values[:, at], log_slope = law.value(positions[:, at])
                total += law.log_density(values[:, at]) + log_slope
                if self.names[at] not in self._settled:
                    total = np.where(law.is_sound(), total, -np.inf)
        return values, np.where(np.isfinite(total), total, -np.inf)  # rounding may reach a bound

    def positions(self, values: Floats) -> Floats:
        """Not finite where a value is outside its prior."""
        found = np.empty_like(values)
        with np.errstate(all="ignore"):
            for at, law in self._in_turn(values):
                found[:, at] = law.position(values[:, at])
        return found

    def quantiles(self, shares: Floats) -> Floats:
        """For uniform `shares`, these are draws from the prior."""
        values = np.empty_like(shares)
        with np.errstate(all="ignore"):
            for at, law in self._in_turn(values):
                values[:, at] = law.at("ppf", shares[:, at])
        return values

    def density(self, at: int, grid: Floats, draws: Floats) -> Floats:
        """Of one parameter, averaged over some `draws` of those that its prior reads."""
        law = next(law for place, law in self._in_turn(draws) if place == at)
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(law.at("pdf", grid[:, None]), posinf=0.0).mean(axis=1))

    def defaults(self) -> Floats:
        """The model's own values."""
        known = StartingValues(self._network.at_means, self._fixed)
        return np.array([float(known[name]) for name in self.names])


def estimated_in(network: FlatNetwork, fixed: Mapping[str, Any]) -> tuple[str, ...]:
    if not network.priors:
        raise InputError(
            "the model has no prior, so there is nothing to estimate: add a line such as"
            " `prior beta ~ LogNormal(meanlog = -1, sdlog = 0.5)`"
        )
    if not (names := tuple(each.name for each in network.priors if each.name not in fixed)):
        raise InputError("params fixes every parameter that has a prior: leave one to estimate")
    return names
