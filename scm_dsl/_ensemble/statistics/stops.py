"""How many runs of each group `stop when` ended, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scm_dsl._ensemble.statistics.accumulator import Accumulator
from scm_dsl._runtime.grids import Floats


class StopStatistics(NamedTuple):
    shares: Floats
    """`(groups, times)`: of the runs, those that had stopped by each time."""
    quantiles: Floats
    """`(groups, quantiles + 1)`: of the time, among the runs that stopped; then their error."""


class StopTally:
    """Takes the runs in order, in pieces that are whole groups or else parts of one."""

    def __init__(self, times: Floats, group: int, quantiles: Sequence[float]) -> None:
        self._times, self._group, self._quantiles = times, group, quantiles
        self._found: list[StopStatistics] = []
        self._begin_group()

    def _begin_group(self) -> None:
        self._seen, self._stops = 0, np.zeros((1, len(self._times)), np.int64)
        self._accumulator = Accumulator(1, self._group)

    def add(self, stop_times: Floats) -> None:
        if len(stop_times) >= self._group:
            groups = stop_times.reshape(-1, self._group)
            self._keep(self._new_stops(groups), _quantiles_of_rows(groups, self._quantiles))
            return
        self._seen += len(stop_times)
        self._stops += self._new_stops(stop_times[None])
        if (stopped := stop_times[~np.isnan(stop_times)]).size:
            self._accumulator.add(self._accumulator.count(stopped[None]))
        if self._seen == self._group:
            found = np.full((1, len(self._quantiles) + 1), np.nan)
            if self._stops.any():
                found = self._accumulator.statistics(self._quantiles)[2:].T
            self._keep(self._stops, found)
            self._begin_group()

    def _new_stops(self, groups: Floats) -> np.ndarray:
        """`(groups, times)`: the stops since the output before."""
        rows, runs = np.nonzero(~np.isnan(groups))
        length = len(self._times)
        outputs = np.searchsorted(self._times[:-1], groups[rows, runs])
        counts = np.bincount(rows * length + outputs, minlength=len(groups) * length)
        return counts.reshape(-1, length)

    def _keep(self, new_stops: np.ndarray, quantiles: Floats) -> None:
        self._found.append(StopStatistics(new_stops.cumsum(axis=1) / self._group, quantiles))

    def statistics(self) -> StopStatistics:
        return StopStatistics(*map(np.concatenate, zip(*self._found, strict=True)))


def _quantiles_of_rows(values: Floats, quantiles: Sequence[float]) -> Floats:
    """As `numpy.nanquantile`, which loops over rows; and then their error, which is none."""
    ordered = np.sort(values, axis=1)  # with NaN last
    known = np.count_nonzero(~np.isnan(values), axis=1)[:, None]
    places = np.array(quantiles, float) * np.maximum(known - 1, 0)
    lower, upper = (
        np.take_along_axis(ordered, whole(places).astype(int), axis=1)
        for whole in (np.floor, np.ceil)
    )
    return np.hstack([lower + places % 1 * (upper - lower), np.where(known, 0.0, np.nan)])
