"""The mean, standard deviation and quantiles of each cell, from runs in hand or from a stream."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._ensemble.statistics.histogram import Floats, Histogram, Points, bins_for, cached_rows

Statistics = Floats
"""`(3 + quantiles, cells)`: the mean, the sd, each quantile, and the bound on their error."""

_BAND = 64  # cells; fewer are not worth handing to a thread
_MOST_BANDS = 16  # each costs some calls of NumPy for every piece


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
        """From `(rows, runs)`."""
        runs, origin = values.shape[1], values[:, 0].astype(float)
        total, squares = np.empty((2, len(values)))
        for rows in cached_rows(values):
            distances = values[rows].astype(float)
            distances -= origin[rows, None]
            total[rows] = distances.sum(axis=1)
            squares[rows] = np.square(distances, out=distances).sum(axis=1)
        return cls(runs, origin, total, np.maximum(squares - total**2 / runs, 0.0))

    @np.errstate(all="ignore")
    def joined(self, other: "Moments") -> "Moments":
        """S = S1 + S2 + (m1 - m2)^2 n1 n2/(n1 + n2), for sums of squares S and means m.

        The pairwise update of Chan, Golub and LeVeque (The American Statistician 37:242, 1983).
        """
        runs = self.runs + other.runs
        moved = other.total + other.runs * (other.origin - self.origin)
        gap = self.total / self.runs - moved / other.runs
        squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)
        return Moments(runs, self.origin, self.total + moved, squares)

    @property
    def mean(self) -> Floats:
        """Rounded only once for counts, and not at all for equal values."""
        whole_sum = self.origin * self.runs + self.total
        return np.where(self.total == 0, self.origin, whole_sum / self.runs)


def _ranks(quantiles: Sequence[float], runs: int) -> tuple[list[int], Floats]:
    """The ranks (from 0) on either side of h = q (n - 1), and the weight of the upper.

    Definition 7 of Hyndman and Fan (The American Statistician 50:361, 1996), as in NumPy and R.
    """
    places = np.array(quantiles, float) * (runs - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
    return ranks.tolist(), (places - np.floor(places))[:, None]


@np.errstate(all="ignore")
def _stacked(moments: Moments, ranked: Floats, weights: Floats, error: Floats) -> Statistics:
    lower, upper = np.split(ranked, 2)
    sd = np.sqrt(moments.squares / np.float64(moments.runs - 1))
    return np.vstack([moments.mean, sd, lower + weights * (upper - lower), error])


def statistics_of(values: NDArray[Any], quantiles: Sequence[float]) -> Statistics:
    """Exactly, from `(rows, runs)`."""
    ranks, weights = _ranks(quantiles, values.shape[1])
    ordered = values.astype(np.promote_types(values.dtype, np.uint32))  # narrower ones sort slowly
    ordered.sort(axis=1)
    error = np.where(np.isfinite(ordered[:, [0, -1]]).all(axis=1), 0.0, np.nan)
    return _stacked(Moments.of(values), ordered[:, ranks].T + error, weights, error)


class Subtotal(NamedTuple):
    """What a worker found in some pieces of a group. Each list has an item for each band."""

    pieces: list[list[Moments]]
    points: list[Points]


class Accumulator:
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
        """Count a piece `(cells, runs)` in the histograms, and return its moments for `add`."""

        def one(band: slice, histogram: Histogram) -> Moments:
            histogram.add(values[band])
            return Moments.of(values[band])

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
