"""The mean, standard deviation and quantiles of each cell, from runs in hand or from a stream."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._ensemble.histogram import Floats, Histogram, Points, bins_for

Statistics = Floats
"""`(..., 3 + quantiles, cells)`: the mean, the sd, each quantile, and the bound on their error."""

_BAND, _MOST_BANDS = 64, 16
_RUNS_IN_CACHE = 1024


class Moments(NamedTuple):
    """Sums about a value of the data, so that a small spread about a large count is not lost."""

    runs: int
    origin: Floats
    total: Floats
    """Of the distances from the origin."""
    squares: Floats
    """Of the distances from the mean."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: NDArray[Any]) -> "Moments":
        """From `(..., runs, cells)`."""
        runs, origin = values.shape[-2], values[..., 0, :].astype(float)
        total, squares = np.zeros((2, *origin.shape))
        for at in range(0, runs, _RUNS_IN_CACHE):
            distances = values[..., at : at + _RUNS_IN_CACHE, :].astype(float, order="C")
            distances -= origin[..., None, :]
            total += distances.sum(axis=-2)
            squares += np.square(distances, out=distances).sum(axis=-2)
        return cls(runs, origin, total, np.maximum(squares - total**2 / runs, 0.0))

    @np.errstate(all="ignore")
    def joined(self, other: "Moments") -> "Moments":
        """By the formula of Chan, Golub and LeVeque."""
        runs, moved = (
            self.runs + other.runs,
            other.total + other.runs * (other.origin - self.origin),
        )
        gap = self.total / self.runs - moved / other.runs
        squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)
        return Moments(runs, self.origin, self.total + moved, squares)

    @property
    def mean(self) -> Floats:
        """Rounded only once for counts, and not at all for equal values."""
        whole_sum = self.origin * self.runs + self.total
        return np.where(self.total == 0, self.origin, whole_sum / self.runs)


def _ranks(quantiles: Sequence[float], runs: int) -> tuple[list[int], Floats]:
    """The ranks on either side of each quantile and the weight of the upper, as in NumPy and R."""
    places = np.array(quantiles, float) * (runs - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
    return ranks.tolist(), (places - np.floor(places))[:, None]


@np.errstate(all="ignore")
def _stacked(moments: Moments, ranked: Floats, weights: Floats, error: Floats) -> Statistics:
    lower, upper = np.split(ranked, 2, axis=-2)
    sd = np.sqrt(moments.squares / np.float64(moments.runs - 1))
    mean, sd, error = (each[..., None, :] for each in (moments.mean, sd, error))
    return np.concatenate([mean, sd, lower + weights * (upper - lower), error], axis=-2)


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """A copy in C order. Counts take half the bytes where they can, and so half the time."""
    small = values.dtype.kind == "i" and values.max() < 2**31
    return values.astype(np.int32 if small else values.dtype, order="C")


def statistics_of(values: NDArray[Any], quantiles: Sequence[float]) -> Statistics:
    """Exactly, from `(groups, runs, cells)`."""
    ranks, weights = _ranks(quantiles, values.shape[1])
    ordered = _compact(values.transpose(0, 2, 1))
    ordered.sort(axis=2)
    error = np.where(np.isfinite(ordered[:, :, [0, -1]]).all(axis=2), 0.0, np.nan)
    ranked = ordered[:, :, ranks].transpose(0, 2, 1) + error[:, None]
    return _stacked(Moments.of(values), ranked, weights, error)


class Subtotal(NamedTuple):
    """What a worker found in some pieces of a group. Each list has an item for each band."""

    pieces: list[list[Moments]]
    points: list[Points]


class Tally:
    """Statistics of one group of runs that comes in pieces.

    Floats are added in the order of the pieces, whoever made them, so the last bit is fixed too.
    Threads take bands of cells, whose edges do not depend on the number of threads.
    """

    def __init__(self, cells: int, runs: int, each: Callable[..., Iterable[Any]] = map) -> None:
        edges = np.linspace(0, cells, min(_MOST_BANDS, -(-cells // _BAND)) + 1).astype(int)
        self._bands = [slice(start, stop) for start, stop in pairwise(edges.tolist())]
        bins = bins_for(cells)
        self._histograms = [Histogram(band.stop - band.start, bins, runs) for band in self._bands]
        self._each = each
        self._moments: list[Moments] = []

    def count(self, values: NDArray[Any]) -> list[Moments]:
        """Count a piece `(runs, cells)` in the histograms, and return its moments for `add`."""

        def one(band: slice, histogram: Histogram) -> Moments:
            part = _compact(values[:, band])
            histogram.add(part)
            return Moments.of(part)

        return list(self._each(one, self._bands, self._histograms))

    def add(self, piece: list[Moments]) -> None:
        self._moments = list(map(Moments.joined, self._moments, piece)) or piece

    def subtotal(self, pieces: list[list[Moments]]) -> Subtotal:
        return Subtotal(pieces, [histogram.points() for histogram in self._histograms])

    def merge(self, subtotal: Subtotal) -> None:
        for piece in subtotal.pieces:
            self.add(piece)
        for histogram, points in zip(self._histograms, subtotal.points, strict=True):
            histogram.merge(points)

    def statistics(self, quantiles: Sequence[float]) -> Statistics:
        bands = []
        for moments, histogram in zip(self._moments, self._histograms, strict=True):
            ranks, weights = _ranks(quantiles, moments.runs)
            ranked, errors = histogram.ranked(ranks, moments.runs)
            bands.append(_stacked(moments, ranked, weights, errors.max(axis=0, initial=0.0)))
        return np.concatenate(bands, axis=-1)
