"""Output times that are too many to hold, and the dates of output times."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._runtime.grids import Ticks
from scm_dsl._runtime.settings.dates import dates_of


@dataclass(frozen=True)
class EvenTimes:
    """So many ticks and then `stop`. Indexing works them out, as if they were an array."""

    ticks: Ticks
    gaps: int
    stop: float

    def __len__(self) -> int:
        return self.gaps + 1

    def __getitem__(self, places: slice | NDArray[Any]) -> NDArray[Any]:
        if isinstance(places, slice):
            places = np.arange(*places.indices(len(self)))
        return np.where(places == self.gaps, self.stop, self.ticks.time(places.astype(float)))


Times = NDArray[Any] | EvenTimes


class Dating(NamedTuple):
    """How an output's times become dates, with one unit for all of its blocks."""

    calendar: date
    whole_days: bool

    @classmethod
    def of(cls, calendar: date | None, times: Times) -> "Dating | None":
        if calendar is None:
            return None
        if isinstance(times, EvenTimes):
            times = times[np.array([0, 1, times.gaps])]
        return cls(calendar, bool((times % 1 == 0).all()))

    def dates(self, times: NDArray[Any]) -> NDArray[np.datetime64]:
        unit = "M8[D]" if self.whole_days else "M8[ms]"
        return dates_of(self.calendar.isoformat(), times).astype(unit)
