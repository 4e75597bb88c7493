"""The one form in which checks read a simulator's output, whatever its source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scm_dsl._io.array_types import Floats as Floats
from scm_dsl._io.array_types import Ints as Ints
from scm_dsl._io.array_types import Mask as Mask

MADE_WITH = "the data says it was made with"
"""Starts a note on settings that differ from those judged against: a likely cause of a failure."""


@dataclass(frozen=True)
class Request:
    """What the user asked for. A callable is run with it, and an array takes its times from it."""

    times: Floats
    runs: int
    seed: int
    params: Mapping[str, Any] = field(default_factory=dict)
    """Every parameter: a number, or an array under its bare name if it has strata."""
    init: Mapping[str, Any] = field(default_factory=dict)
    """Every initial count, in the same form."""
    values: Mapping[str, float] = field(default_factory=dict)
    """The same numbers, each by the full name of its element."""
    events: bool = False
    """Whether the rows are said to be every event."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """What the source's names mean. A column with no name goes by its position."""
    scale: float = 1.0
    """What to multiply numbers of individuals by."""
    parameters: tuple[str, ...] = ()
    """Those whose columns are read. Any other must have one value in all the data."""
    from_data: tuple[str, ...] = ()
    """The parameters and initial counts in which the runs are said to differ."""


@dataclass(frozen=True, eq=False)
class Observed:
    """Runs of any lengths, end to end. Each has at least one row, and its times never decrease.

    Counts are kept as given, even if fractional, negative or NaN, since those are findings.
    """

    offsets: Ints
    """Run `i` has the rows `offsets[i]:offsets[i + 1]`."""
    times: Floats
    states: Floats
    """`(rows, compartments)`, with every compartment of the model, in its order."""
    events: bool = False
    """Whether there is a row for every event. If not, a run's times strictly increase."""
    ends: Floats | None = None
    """For an event log, the time up to which each run was watched, if the source says."""
    labels: Sequence[str] = ()
    """What the source calls each run, if not 0, 1, 2, ..."""
    filled: tuple[str, ...] = ()
    """The compartments that were left out, and worked out from a conservation law."""
    notes: tuple[str, ...] = ()
    """Sentences on how the source was read, which the report repeats."""
    method: str | None = None
    """With `dt`, how the source says that it was made. The user's options come first."""
    dt: float | None = None
    missing: tuple[str, ...] = ()
    """The compartments that were left out, and that no law gives. Their counts are NaN."""
    series: Mapping[str, Floats] = field(default_factory=dict)
    """The other columns, by their names among `quantities_of` the model."""

    @classmethod
    def on_grid(cls, times: ArrayLike, states: ArrayLike, **rest: Any) -> "Observed":
        """From shared times, and states `(runs, times, compartments)`."""
        block = np.asarray(states, float)
        runs, length, width = block.shape
        offsets = np.arange(runs + 1, dtype=np.int64) * length
        rows = block.reshape(runs * length, width)
        return cls(offsets, np.tile(np.asarray(times, float), runs), rows, **rest)

    @property
    def runs(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def run_of(self) -> Ints:
        """The run that each row belongs to."""
        return np.repeat(np.arange(self.runs), np.diff(self.offsets))

    @property
    def last(self) -> Ints:
        """Each run's last row."""
        return self.offsets[1:] - 1

    @cached_property
    def steps(self) -> Ints:
        """The rows that have a next row in their run."""
        return np.flatnonzero(self.run_of[:-1] == self.run_of[1:])

    def rows(self, run: int) -> slice:
        return slice(int(self.offsets[run]), int(self.offsets[run + 1]))

    def row_at(self, runs: Ints, times: Floats) -> Ints:
        """The last row of each run that is no later than each time."""
        # Complex numbers sort by their real part, and then by their imaginary part.
        return np.searchsorted(self.run_of + 1j * self.times, runs + 1j * times, "right") - 1

    def first(self, runs: int) -> "Observed":
        """A copy of the first runs."""
        offsets = self.offsets[: runs + 1]
        return replace(
            self,
            offsets=offsets.copy(),
            times=self.times[: offsets[-1]].copy(),
            states=self.states[: offsets[-1]].copy(),
            ends=None if self.ends is None else self.ends[:runs],
            labels=self.labels[:runs],
            series={name: each[: offsets[-1]].copy() for name, each in self.series.items()},
        )

    def without_last_time(self) -> "Observed":
        """Each run that has a row then must have an earlier one."""
        kept = self.times < self.times.max()
        return replace(
            self,
            offsets=np.concatenate([[0], np.cumsum(kept)])[self.offsets],
            times=self.times[kept],
            states=self.states[kept],
            series={name: each[kept] for name, each in self.series.items()},
        )

    def label(self, run: int) -> str:
        return self.labels[run] if len(self.labels) else str(run)

    def place(self, row: int) -> str:
        """A row, as a message names it."""
        return f"run {self.label(int(self.run_of[row]))} at t = {self.times[row]:g}"
