"""A two-sample test on any features: each observation is set among its own reference draws.

Null hypothesis: the observation is exchangeable with its draws, so any feature of it is too, and
any rank of that feature (Barnard 1963). The statistics are each feature's rank, for location, and
its square, for scale (Wilcoxon 1945; Mood 1954). The observation may be a start, a step or a run.
"""

from typing import Any

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.inference.e_process import EProcess, MartingaleDifferences

_TIES = 1e-9, 1e-2  # validity: the least and the most by which equal values may have been rounded
_SHIFTED = 0.5  # wording: a shift also shows as scale, so it is named from this share of that score


class TwoSample:
    def __init__(self, features: int, runs: int) -> None:
        self._features, self.evidence = features, EProcess.start(2 * features, runs)
        self._sums = np.zeros((3, features))

    def add(
        self, runs: Ints, values: Floats, ranks: Floats, index: Any = None, bias: Floats | float = 0
    ) -> None:
        """Both are `(sets, features, 1 + draws)`, observed first. `index` says which features."""
        index = self._tally(values, index)
        terms = MartingaleDifferences.among(np.hstack([ranks, ranks**2])).allowing(bias)
        self.evidence = self.evidence.after(runs, terms, np.hstack([index, index + self._features]))

    def add_shifts(
        self, runs: Ints, values: Floats, terms: MartingaleDifferences, index: Any = None
    ) -> None:
        """Terms of the caller's own, for location alone."""
        self.evidence = self.evidence.after(runs, terms, self._tally(values, index))

    def _tally(self, values: Floats, index: Any) -> Ints:
        shape = values.shape[:2]
        which = np.broadcast_to(np.arange(shape[1]) if index is None else index, shape)
        parts = np.ones(shape), values[..., 0], values[..., 1:].mean(axis=-1)
        self._sums += [np.bincount(which.ravel(), x.ravel(), self._features) for x in parts]
        return which

    @property
    def strengths(self) -> Floats:
        """Each feature's larger standard score."""
        return np.asarray(np.abs(self.evidence.z).reshape(2, -1).max(axis=0))

    def fault(self, feature: int) -> str:
        """What is off, as a phrase that follows the feature's name."""
        location, scale = self.evidence.z.reshape(2, -1)[:, feature]
        ours, theirs = self._sums[1:, feature] / max(self._sums[0, feature], 1)
        spread = f"varies too {'much' if scale > 0 else 'little'} between runs"
        if abs(location) < _SHIFTED * abs(scale):
            return spread
        shift = f"averages {ours:.5g}, where a correct simulator gives {theirs:.5g}"
        return shift + f", and {spread}" * bool(-scale > abs(location))


def tolerance(values: Floats) -> float:
    """The share of their size by which two of these values may differ, and be meant as equal."""
    values = values[np.isfinite(values) & (values != 0)]
    shares = rounding(values) / np.abs(values) if len(values) else values
    return float(np.clip(shares.max(initial=0), *_TIES))


def ranks_in_sets(values: Floats, tolerances: Floats) -> Floats:
    """From -1 to 1 along the last axis. Neighbours within their feature's tolerance are tied."""
    order, size = np.argsort(values, axis=-1), values.shape[-1]
    ordered, places = np.take_along_axis(values, order, -1), np.arange(size)
    with np.errstate(invalid="ignore"):
        apart = np.diff(ordered) > tolerances[:, None] * np.abs(ordered[..., 1:])
    edge = np.ones((*values.shape[:-1], 1), bool)
    lowest = np.maximum.accumulate(np.concatenate([edge, apart], -1) * places, -1)
    from_top = np.maximum.accumulate(np.concatenate([edge, apart[..., ::-1]], -1) * places, -1)
    result = np.empty(values.shape)
    np.put_along_axis(result, order, (lowest - from_top[..., ::-1]) / (size - 1), -1)
    return result
