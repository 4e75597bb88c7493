"""Tests of "these terms have mean zero" that hold at every sample size.

Null hypothesis: given the past, each term X has mean at most a (its bias allowance, usually 0),
variance at most v, and is at most b. For any stake s > 0 that is fixed beforehand, let

    log E = s sum(X - a) - sum(v psi(s b)/b^2),        psi(u) = exp(u) - 1 - u.

E is a nonnegative supermartingale that starts at 1 (Bennett 1962; Freedman 1975), so by Ville's
inequality it ever reaches 1/alpha with a chance of at most alpha. So E is an e-value, and 1/E is a
p-value however the runs were stopped.

Where v is unknown, take v = X^2 and psi(u) = -log(1 - u) - u, for X >= -b. Each factor of E is then
at most 1 + s X (Fan, Grama and Liu 2015), and the same holds. This is the `realised` variance.

A weighted mean of e-values is one too (Vovk and Wang 2021). Ours is over X and -X, and over two
kinds of stake: a grid of them on all runs, and one that is tuned on a few pilot runs and used on
the others. docs/statistics.md has the references in full.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp

from scm_dsl._io.trajectories.observed import Floats, Ints

_STAKES = 2.0 ** np.arange(-26, 4.01, 1 / 8)  # power: fine, and wide enough for any size of data
_BOUNDS = 2.0 ** np.arange(-8, 24.01, 1 / 2)  # power: b is rounded up, so that sums stay short
_TUNED_SHARE = 0.85  # power: the rest is on the grid of stakes, in case the pilot misleads
_FEWEST_RUNS_TO_TUNE = 8  # power: fewer cannot spare a pilot
_NEAR_BEST = 0.025  # wording: about this share of the grid is near the best stake
_Z_90 = 1.2816  # wording: the normal quantile for a power of 9 in 10
_TILE = 2**15  # cost: numbers that stay in the processor's cache
_RUIN = 1e100  # validity: the penalty of an unsafe stake; finite, so that v = 0 costs nothing


@dataclass(frozen=True)
class MartingaleDifferences:
    """A term X for each step and statistic. Each field is `(steps, statistics)`, or a number."""

    value: Floats
    variance: Floats
    above: Floats | float
    """b in the test of X: the most that X could have been, or with realised variance, -X."""
    below: Floats | float
    """b in the test of -X."""
    bias_above: Floats | float = 0.0
    """a in the test of X: how far above zero its mean may be, for a correct simulator."""
    bias_below: Floats | float = 0.0

    @classmethod
    def among(cls, values: Floats, *, quick: bool = False) -> "MartingaleDifferences":
        """From `(steps, statistics, 1 + draws)`: the observed value, first, less the set's mean.

        If it is exchangeable with the draws, then given the set it is a uniform pick from it. So
        the difference has mean zero, and the set's own variance and range.
        """
        *shape, count = values.shape
        sets, weights = values.reshape(-1, count), np.full(count, 1 / count)
        if quick:  # Samuelson's inequality saves two passes, and costs a little power
            centred = sets - (sets @ weights)[:, None]
            variance = np.einsum("sk,sk->s", centred, centred).reshape(shape) / count
            bound = np.sqrt((count - 1) * variance)
            return cls(centred[:, 0].reshape(shape), variance, bound, bound)
        parts, length = np.empty((4, len(sets))), max(_TILE // count, 1)
        for first in range(0, len(sets), length):
            # NumPy is slow to reduce along a short last axis, so each tile is turned over.
            tile = np.array(sets[first : first + length].T, float, order="C")
            tile -= weights @ tile
            variance = np.einsum("ks,ks->s", tile, tile) / count
            parts[:, first : first + length] = tile[0], variance, tile.max(0), -tile.min(0)
        return cls(*parts.reshape(4, *shape))

    def allowing(self, bias: Floats | float) -> "MartingaleDifferences":
        return replace(self, bias_above=bias, bias_below=bias)

    def times(self, weights: Floats) -> "MartingaleDifferences":
        """The martingale transform by weights that were known before each step."""
        size, up = np.abs(weights), weights >= 0

        def turned(above: Floats | float, below: Floats | float) -> tuple[Any, Any]:
            if not (np.any(above) or np.any(below)):
                return 0.0, 0.0
            if up.all():
                return size * above, size * below
            return size * np.where(up, above, below), size * np.where(up, below, above)

        limits = *turned(self.above, self.below), *turned(self.bias_above, self.bias_below)
        return MartingaleDifferences(self.value * weights, self.variance * weights**2, *limits)

    def summed(self, firsts: Ints) -> "MartingaleDifferences":
        """Consecutive steps added together. Their bounds must be numbers."""
        return self._map(lambda each: np.add.reduceat(each, firsts))

    def __getitem__(self, index: Any) -> "MartingaleDifferences":
        return self._map(lambda each: each[index])

    def _map(self, change: Callable[[Floats], Any]) -> "MartingaleDifferences":
        return replace(self, **{k: change(x) for k, x in vars(self).items() if np.ndim(x)})


@dataclass(frozen=True, eq=False)
class EProcess:
    """The e-processes of some statistics, as far as they have got. `after` gives their next state.

    Sums are held by direction (X, -X), by part (the pilot, the other runs) and by statistic.
    """

    runs: int
    realised: bool
    total: Floats
    """sum(X) for each statistic."""
    _gains: Floats
    """sum(X - a)."""
    _variances: Sequence[Floats]
    """sum(v), with a last axis for `_BOUNDS`."""

    @classmethod
    def start(cls, size: int, runs: int, *, realised: bool = False) -> "EProcess":
        variances = [np.zeros((2, size, len(_BOUNDS)))] * 2
        return cls(runs, realised, np.zeros(size), np.zeros((2, 2, size)), variances)

    def after(self, runs: Ints, terms: MartingaleDifferences, index: Any = None) -> "EProcess":
        """With each step's terms added to the statistics in `index`; by default, all in order."""
        shape = terms.value.shape
        which = np.broadcast_to(np.arange(self.size) if index is None else index, shape)
        cell = (which + self.size * (runs >= self._pilot)[:, None]).ravel()

        def summed(cells: Ints, values: Floats | float, *bins: int) -> Any:
            weights, size = np.broadcast_to(values, shape).ravel(), (2, self.size, *bins)
            return np.bincount(cells, weights, math.prod(size)).reshape(size)

        def by_bound(bound: Floats | float) -> Any:
            bins = cell * len(_BOUNDS) + np.broadcast_to(_bin(bound), shape).ravel()
            return summed(bins, terms.variance, len(_BOUNDS))

        sums = summed(cell, terms.value)
        gains = self._gains + np.array([sums, -sums])
        for side, bias in enumerate((terms.bias_above, terms.bias_below)):
            if np.any(bias):
                gains[side] -= summed(cell, bias)
        if np.ndim(terms.above) or np.ndim(terms.below):
            above = by_bound(terms.above)
            below = above if terms.below is terms.above else by_bound(terms.below)
        else:
            bins = _bin(np.array([terms.above, terms.below]))[:, None] == np.arange(len(_BOUNDS))
            above, below = summed(cell, terms.variance)[..., None] * bins[:, None, None]
        variances = [self._variances[0] + above, self._variances[1] + below]
        return EProcess(self.runs, self.realised, self.total + sums.sum(axis=0), gains, variances)

    @property
    def size(self) -> int:
        return len(self.total)

    @property
    def variance(self) -> Floats:
        return np.asarray(self._variances[0].sum(axis=(0, 2)))

    @property
    def bias_allowance(self) -> Floats:
        """sum(a), in the direction in which it is larger."""
        up, down = self._gains.sum(axis=1)
        return np.asarray(np.maximum(self.total - up, -self.total - down).clip(0))

    @property
    def z(self) -> Floats:
        """Standard scores beyond the allowance. They rank findings, and decide nothing."""
        up, down = self._gains.sum(axis=1).clip(0)
        return np.asarray((up - down) / np.sqrt(self.variance + 1e-300))

    @property
    def strongest(self) -> int:
        return int(np.abs(self.z).argmax())

    def p_values(self, level: float) -> Floats:
        """1/E for each statistic: two-sided, valid at any level, and sharpest at this one."""
        penalties = self._penalties()
        logs = self._gains[..., None] * _STAKES - penalties
        log_e = logsumexp(logs.sum(axis=1), axis=-1) - math.log(len(_STAKES))
        if self._pilot:
            tuned = self._at_tuned_stake(logs[:, 1], penalties, level) + math.log(_TUNED_SHARE)
            log_e = np.logaddexp(log_e + math.log(1 - _TUNED_SHARE), tuned)
        return np.asarray(np.exp(-(logsumexp(log_e, axis=0) - math.log(2)).clip(0)))

    def p_value(self, level: float, shared_by: int = 1) -> float:
        """The least p-value, by Bonferroni's bound over the statistics of so many such sets."""
        tests = shared_by * self.size
        return min(1.0, tests * float(self.p_values(level / tests).min()))

    def minimum_detectable_effect(self, level: float) -> Floats:
        """About the shift in the mean of sum(X) for which E reaches 1/level 9 times in 10."""
        penalties = self._penalties()
        share = _NEAR_BEST * (1 - _TUNED_SHARE * bool(self._pilot))
        needed = ((math.log(2 / level / share) + penalties.sum(axis=1)) / _STAKES).min(axis=-1)
        if self._pilot:
            each = (math.log(2 / level / _TUNED_SHARE) + penalties[:, 1]) / _STAKES
            tuned = self._at_tuned_stake(each, penalties, level)
            needed = np.minimum(needed, tuned * self.runs / (self.runs - self._pilot))
        noise = _Z_90 * np.sqrt(self.variance)
        return np.asarray(needed.max(axis=0) + noise + 2 * self.bias_allowance)

    @property
    def _pilot(self) -> int:
        return math.ceil(math.sqrt(self.runs) / 2) if self.runs >= _FEWEST_RUNS_TO_TUNE else 0

    def _penalties(self) -> Floats:
        """sum(v psi(s b)/b^2), with a last axis for `_STAKES`."""
        return np.array([each @ _unit_penalty(self.realised) for each in self._variances])

    def _at_tuned_stake(self, values: Floats, penalties: Floats, level: float) -> Floats:
        """At the stake that would reject for the least sum(X), if all runs were like the pilot."""
        forecast = penalties[:, 0] * (self.runs - self._pilot) / self._pilot
        needed = (math.log(2 / level / _TUNED_SHARE) + forecast) / _STAKES
        return np.take_along_axis(values, needed.argmin(axis=-1, keepdims=True), axis=-1)[..., 0]


def _bin(bound: Floats | float) -> Ints:
    steps = np.ceil(2 * np.log2(np.maximum(bound, _BOUNDS[0]) / _BOUNDS[0]))
    return np.asarray(np.minimum(steps, len(_BOUNDS) - 1), np.int64)


@cache
def _unit_penalty(realised: bool) -> Floats:
    """psi(s b)/b^2, as `(bounds, stakes)`. It rises with b, so rounding b up is safe."""
    u = np.outer(_BOUNDS, _STAKES)
    with np.errstate(all="ignore"):
        psi = -np.log1p(-u) - u if realised else np.expm1(u) - u
        penalty = np.where(psi < _RUIN, psi / _BOUNDS[:, None] ** 2, _RUIN)
    penalty[-1] = _RUIN  # the last bin has no upper end
    return penalty


@dataclass(frozen=True)
class Family:
    """Statistics of one kind. Families share a check's level by weight (Bonferroni)."""

    weight: float
    evidence: EProcess
    describe: Callable[[int, float], str]
    """From a statistic and its standard score to what is off, in the modeller's terms."""
    echoes: bool = False
    """Whether it repeats what the scores of the rates say, whenever they say anything."""

    @property
    def strength(self) -> float:
        return float(np.abs(self.evidence.z).max())

    def sentence(self) -> str:
        worst = self.evidence.strongest
        return self.describe(worst, float(self.evidence.z[worst]))

    def own_level(self, families: Sequence["Family"], level: float) -> float:
        """The level at which each of its statistics is tested."""
        return level * self.weight / sum(each.weight for each in families) / self.evidence.size

    def p_value(self, families: Sequence["Family"], level: float) -> float:
        """Its least p-value, on the scale of the whole check."""
        own = self.own_level(families, level)
        return min(1.0, float(self.evidence.p_values(own).min()) * level / own)
