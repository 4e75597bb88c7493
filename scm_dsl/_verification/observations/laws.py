"""The language's distributions by SciPy's functions, which share nothing with the engine's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from scm_dsl._expr.distributions import DISTRIBUTIONS, arguments_of, is_draw
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Expr, Symbol
from scm_dsl._io.trajectories.observed import Floats


@dataclass(frozen=True)
class _RoundedNormal:
    """With the methods of SciPy's discrete distributions that are used here."""

    mean: Floats
    sd: Floats

    def cdf(self, y: Floats) -> Any:
        return stats.norm.cdf(y + 0.5, self.mean, self.sd) * (y >= 0)

    def logpmf(self, y: Floats) -> Any:
        """From the nearer tail, so that it keeps its digits far from the mean."""
        low, high = np.where(y == 0, -np.inf, y - 0.5) - self.mean, y + 0.5 - self.mean
        ends = np.where(low > 0, [-high, -low], [low, high]) / np.where(self.sd, self.sd, np.nan)
        far, near = special.log_ndtr(ends)
        return near + np.log(-np.expm1(np.fmin(far - near, 0)))


_SCIPY: Mapping[str, Callable[..., Any]] = {
    "Poisson(mean)": stats.poisson,
    "Binomial(n, p)": lambda n, p: stats.binom(np.floor(n + 0.5), p),
    "Uniform(low, high)": lambda low, high: stats.uniform(low, high - low),
    "Normal(mean, sd)": stats.norm,
    "Beta(a, b)": stats.beta,
    "NegativeBinomial(mean, size)": lambda m, k: stats.nbinom(k, k / (k + m)),
    "BetaBinomial(n, mean, size)": lambda n, p, k: stats.betabinom(
        np.floor(n + 0.5), p * k, (1 - p) * k
    ),
    "Gamma(shape, scale)": lambda shape, scale: stats.gamma(shape, scale=scale),
    "Gamma(shape, rate)": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "Gamma(mean, sd)": lambda m, sd: stats.gamma((m / sd) ** 2, scale=sd**2 / m),
    "Exponential(rate)": lambda rate: stats.expon(scale=1 / rate),
    "Exponential(mean)": lambda mean: stats.expon(scale=mean),
    "LogNormal(meanlog, sdlog)": lambda m, s: stats.lognorm(s, scale=np.exp(m)),
    "RoundedNormal(mean, sd)": _RoundedNormal,
}
_SUMMED = "BetaBinomial(n, mean, size)"
_PER_SUM = 10_000  # cost: in terms, what SciPy spends on each sum of masses besides


@dataclass(frozen=True)
class Law:
    """One distribution with many sets of arguments.

    SciPy gives NaN for one with no spread, as at `sd = 0`. All its mass is then at its mean.
    """

    op: str
    arguments: Floats
    """The first axis is that of the distribution's arguments."""

    @classmethod
    def of(cls, draw: Expr, values: Mapping[str, Any], shape: tuple[int, ...]) -> "Law":
        assert is_draw(draw)
        found = evaluate(arguments_of(draw), values)
        return cls(draw.op, np.array([np.broadcast_to(each, shape) for each in found], float))

    def __getitem__(self, index: Any) -> "Law":
        return replace(self, arguments=self.arguments[:, index])

    @property
    def is_whole(self) -> bool:
        return DISTRIBUTIONS[self.op].whole

    @property
    def terms(self) -> float:
        """What a value of `cdf` costs, as SciPy sums the masses of one of the distributions."""
        return _PER_SUM + float(self.arguments[0].mean()) if self.op == _SUMMED else 1.0

    @np.errstate(all="ignore")
    def cdf(self, y: Floats) -> Floats:
        found = _SCIPY[self.op](*self.arguments).cdf(y)
        return np.where(np.isnan(found), y >= self._point(np.isnan(found)), found)

    @np.errstate(all="ignore")
    def log_density(self, y: Floats) -> Floats:
        frozen = _SCIPY[self.op](*self.arguments)
        found = frozen.logpmf(y) if self.is_whole else frozen.logpdf(y)
        return np.where(
            np.isnan(found), np.where(y == self._point(np.isnan(found)), 0.0, -np.inf), found
        )

    def _point(self, where: NDArray[np.bool_]) -> Floats:
        """Where a distribution has no spread, SciPy gives NaN, and all the mass is at the mean."""
        row, points = DISTRIBUTIONS[self.op], np.full(where.shape, np.nan)
        chosen = (np.broadcast_to(each, where.shape)[where] for each in self.arguments)
        values = dict(zip(row.arguments, chosen, strict=True))
        if "n" in values:
            values["n"] = np.floor(values["n"] + 0.5)
        points[where] = evaluate([row.mean(*map(Symbol, row.arguments))], values)[0]
        return points
