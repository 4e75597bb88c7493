"""The language's distributions by NumPy's samplers, which share nothing with the engine's."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from scm_dsl._expr.distributions import DISTRIBUTIONS, arguments_of, draws_in, with_means
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Call, Expr, Symbol, fold
from scm_dsl._io.trajectories.observed import Floats, Ints

Random = np.random.Generator

_LARGEST_COUNT = 1e18  # rounding: NumPy's counts are 64-bit integers
_KEPT = 1024  # cost: events and definitions whose draws are kept ready


def _whole(n: Floats) -> Ints:
    return n.clip(0, _LARGEST_COUNT).round().astype(np.int64)


def _poisson(random: Random, mean: Floats) -> Any:
    return random.poisson(mean.clip(0, _LARGEST_COUNT))


def _beta_binomial(random: Random, n: Floats, mean: Floats, size: Floats) -> Any:
    is_sure = (mean == 0) | (mean == 1)
    p = np.where(is_sure, 0.5, mean)
    return random.binomial(
        _whole(n), np.where(is_sure, mean, random.beta(p * size, size - p * size))
    )


def _gamma_by_moments(random: Random, mean: Floats, sd: Floats) -> Any:
    is_sure = (mean == 0) | (sd == 0)
    m, s = np.where(is_sure, 1.0, [mean, sd])
    return np.where(is_sure, mean, random.gamma((m / s) ** 2, s**2 / m))


_SAMPLERS: Mapping[str, Callable[..., Any]] = {
    "Poisson(mean)": _poisson,
    "Binomial(n, p)": lambda random, n, p: random.binomial(_whole(n), p),
    "Uniform(low, high)": Random.uniform,
    "Normal(mean, sd)": Random.normal,
    "Beta(a, b)": Random.beta,
    "NegativeBinomial(mean, size)": lambda random, m, k: _poisson(random, random.gamma(k, m / k)),
    "BetaBinomial(n, mean, size)": _beta_binomial,
    "Gamma(shape, scale)": Random.gamma,
    "Gamma(shape, rate)": lambda random, shape, rate: random.gamma(shape, 1 / rate),
    "Gamma(mean, sd)": _gamma_by_moments,
    "Exponential(rate)": lambda random, rate: random.exponential(1 / rate),
    "Exponential(mean)": Random.exponential,
    "LogNormal(meanlog, sdlog)": Random.lognormal,
    "RoundedNormal(mean, sd)": lambda random, m, sd: random.normal(m, sd).round().clip(0),
}


def realise(
    exprs: tuple[Expr, ...], scope: Mapping[str, Any], size: int, random: Random | None
) -> list[Floats]:
    """`size` values of each expression. Without `random`, each draw is its mean."""
    if random is None:
        return [np.broadcast_to(each, size) for each in evaluate(_means(exprs), scope)]
    draws, plain = _with_named_draws(exprs)
    known = dict(scope)
    for name, op, arguments in draws:
        known[name] = _sample(op, evaluate(arguments, known), size, random)
    return [np.broadcast_to(each, size) for each in evaluate(plain, known)]


def _sample(op: str, arguments: list[Floats], size: int, random: Random) -> Floats:
    """NaN where the arguments are not allowed, as they may be in a branch that is not taken."""
    row, given = DISTRIBUTIONS[op], [np.broadcast_to(each, size) for each in arguments]
    test = row.allows(*map(Symbol, row.arguments))
    (allowed,) = evaluate([test], dict(zip(row.arguments, given, strict=True)))
    allowed = np.isfinite(given).all(axis=0) & allowed.astype(bool)
    values = _SAMPLERS[op](random, *(np.where(allowed, each + 0.0, 1.0) for each in given))
    return np.where(allowed, values, np.nan)


@lru_cache(maxsize=_KEPT)
def _means(exprs: tuple[Expr, ...]) -> list[Expr]:
    return [with_means(each) for each in exprs]


@lru_cache(maxsize=_KEPT)
def _with_named_draws(
    exprs: tuple[Expr, ...],
) -> tuple[list[tuple[str, str, list[Expr]]], list[Expr]]:
    """Each draw's name, distribution and arguments; and the expressions in terms of the names."""
    names = {draw: f"draw {number}" for number, draw in enumerate(draws_in(*exprs))}
    done: dict[Expr, Expr] = {draw: Symbol(name) for draw, name in names.items()}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return Call(node.op, tuple(args)) if isinstance(node, Call) else node

    draws = [
        (name, draw.op, [fold(each, visit, done) for each in arguments_of(draw)])
        for draw, name in names.items()
    ]
    return draws, [fold(each, visit, done) for each in exprs]
