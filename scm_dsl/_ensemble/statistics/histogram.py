"""Quantiles of a stream in fixed memory, with a bound on their error.

Each cell (one series at one time) has a fixed number of bins. While its values are whole numbers
and their range fits, each has its own bin, and quantiles are exact. Otherwise bins are about even
in `log(1 + |x|)`, and as narrow as the range allows. The least and greatest value alone set the
bins, and wider bins are unions of narrower ones, so the order of the values makes no difference.
Binning by a float's leading bits is the layout of Tene's HdrHistogram.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_EXACT, _SPOILT = -1, 63
"""Between these, level `k` drops `k` bits from the float `1 + |x|`. NaN or inf spoils a cell."""
_NUMBERS_IN_CACHE = 2**15  # 256 kB, which a core's own cache holds
_BINS_IN_ALL = 2**26  # 256 MB
_FEWEST_BINS, _MOST_BINS = 256, 4096  # for a cell: errors of 6% and 0.4% in counts up to 10^9
_ONE, _LARGEST = np.array([1.0, np.finfo(float).max]).view(np.int64)


def bins_for(cells: int) -> int:
    """The greatest power of two that fits, within limits."""
    return min(_MOST_BINS, 1 << max(_FEWEST_BINS, _BINS_IN_ALL // cells).bit_length() - 1)


def cached_rows(values: NDArray[Any]) -> Iterator[slice]:
    """A few rows at a time, so that several passes over them stay in the processor's cache."""
    step = max(1, _NUMBERS_IN_CACHE // values.shape[1])
    return (slice(at, at + step) for at in range(0, len(values), step))


class Extent(NamedTuple):
    """What decides the bins of each cell."""

    low: Floats
    high: Floats
    whole: NDArray[np.bool_]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Extent":
        """From `(cells, runs)`."""
        low, high = values.min(axis=1).astype(float), values.max(axis=1).astype(float)
        whole = np.maximum(-low, high) < 2**52
        if values.dtype.kind == "f":
            whole &= (values == np.rint(values)).all(axis=1)
        return cls(low, high, whole)

    def joined(self, other: "Extent") -> "Extent":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Extent(low, high, self.whole & other.whole)


class Points(NamedTuple):
    """The occupied bins, each as a value inside it: all that one histogram sends another."""

    extent: Extent
    cells: Ints
    values: Floats
    counts: NDArray[Any]


def _ordered(values: NDArray[Any]) -> Ints:
    """Integers in the order of the values, about even in `log(1 + |x|)`."""
    bits: Ints = (np.abs(values) + 1.0).view(np.int64) - _ONE
    return np.where(values < 0, -bits, bits) if not values.min(initial=0) >= 0 else bits


def _unordered(order: Ints) -> Floats:
    bits = np.minimum(np.abs(order), _LARGEST - _ONE) + _ONE  # a bin may reach past the last float
    return np.asarray(np.copysign(bits.view(np.float64) - 1.0, order))


def _keys(values: NDArray[Any], levels: Ints) -> Ints:
    """Each value's bin. A cell's keys span fewer than `bins`, so they are kept modulo that."""
    exact = levels == _EXACT
    if exact.all():
        return values.astype(np.int64)
    keys = _ordered(values) >> np.maximum(levels, 0)
    return np.where(exact, values.astype(np.int64, copy=False), keys) if exact.any() else keys


class Histogram:
    def __init__(self, cells: int, bins: int, runs: int) -> None:
        self._bins = bins
        self._counts = np.zeros((cells, bins), np.uint32 if runs < 2**32 else np.uint64)
        self._levels = np.full(cells, _EXACT)
        self._extent = Extent(np.full(cells, np.inf), np.full(cells, -np.inf), np.ones(cells, bool))

    @np.errstate(all="ignore")
    def add(self, values: NDArray[Any]) -> None:
        """Count `(cells, runs)`."""
        self._widen(Extent.of(values))
        starts, one = np.arange(0, self._counts.size, self._bins), self._counts.dtype.type(1)
        for rows in cached_rows(values):
            places = _keys(values[rows], self._levels[rows, None])
            places &= self._bins - 1
            places += starts[rows, None]
            np.add.at(self._counts.reshape(-1), places.reshape(-1), one)

    @np.errstate(all="ignore")
    def merge(self, points: Points) -> None:
        self._widen(points.extent)
        self._count(points)

    @np.errstate(all="ignore")
    def points(self, among: Ints | None = None) -> Points:
        rows, slots = np.nonzero(self._counts if among is None else self._counts[among])
        cells = rows if among is None else among[rows]
        first = _keys(self._extent.low, self._levels)[cells]
        start, _ = self._edges(first + ((slots - first) & (self._bins - 1)), self._levels[cells])
        return Points(self._extent, cells, start, self._counts[cells, slots])

    def _count(self, points: Points) -> None:
        slots = _keys(points.values, self._levels[points.cells]) & (self._bins - 1)
        np.add.at(self._counts.reshape(-1), points.cells * self._bins + slots, points.counts)

    def _widen(self, more: Extent) -> None:
        low, high, whole = extent = self._extent.joined(more)
        ends, levels = _ordered(np.array([low, high])), np.maximum(self._levels, 0)
        exact, finite = whole & (high - low < self._bins), np.isfinite(low) & np.isfinite(high)
        while (
            wide := ((ends[1] >> levels) - (ends[0] >> levels) >= self._bins) & finite & ~exact
        ).any():
            levels += wide
        levels = np.where(exact, _EXACT, np.where(finite, levels, _SPOILT))
        changed = np.flatnonzero((levels != self._levels) & (self._extent.low <= self._extent.high))
        points = self.points(changed)
        self._counts[changed] = 0
        self._extent, self._levels = extent, levels
        self._count(points)

    @staticmethod
    def _edges(keys: Ints, levels: Ints) -> tuple[Floats, Floats]:
        """The least value of each bin, and the least of the next."""
        shift, exact = np.maximum(levels, 0), levels == _EXACT
        start, stop = (np.where(exact, key, _unordered(key << shift)) for key in (keys, keys + 1))
        return start, stop

    @np.errstate(all="ignore")
    def ranked(self, ranks: Sequence[int], runs: int) -> tuple[Floats, Floats]:
        """The value of each rank (from 0), and the most that it can be off: `(ranks, cells)`."""
        low, high, whole = self._extent
        first = _keys(low, self._levels)
        keys = np.empty((len(ranks), len(low)), np.int64)
        for rows in cached_rows(self._counts):
            slots = (first[rows, None] + np.arange(self._bins)) & (self._bins - 1)
            # The count runs on from row to row, so one search serves them all.
            passed = np.take_along_axis(self._counts[rows], slots, axis=1).cumsum(dtype=np.int64)
            wanted = np.array(ranks, np.int64)[:, None] + runs * np.arange(len(slots))
            keys[:, rows] = first[rows] + np.searchsorted(passed, wanted, side="right") % self._bins
        start, stop = self._edges(keys, self._levels)
        slack = 2 * np.spacing(1 + np.maximum(abs(start), abs(stop)))  # from adding 1
        start = np.where(whole, np.ceil(start), start - slack)
        stop = np.where(whole, np.ceil(stop) - 1, stop + slack)
        rank = np.array(ranks)[:, None]
        start = np.where(rank == runs - 1, high, np.clip(start, low, high))
        stop = np.where(rank == runs - 1, high, np.where(rank == 0, low, np.clip(stop, low, high)))
        start = np.where(rank == 0, low, start)
        middle = np.where(self._levels == _SPOILT, np.nan, start + (stop - start) / 2)
        return middle, np.maximum(stop - middle, middle - start)
