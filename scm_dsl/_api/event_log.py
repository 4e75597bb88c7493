"""What `Model.event_log` returns."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from scm_dsl._ensemble.event_logs import event_table
from scm_dsl._ensemble.job import Job
from scm_dsl._io.writers.labelled import data_frame
from scm_dsl._io.writers.output import write
from scm_dsl._io.writers.times import Dating
from scm_dsl._runtime.results import EventHistory
from scm_dsl._views.overview import description


class EventLog:
    """Exact runs, end to end, with a row for each run's start and for every change."""

    def __init__(self, _job: Job, _log: EventHistory, _metadata: dict[str, Any]) -> None:
        self._title, self._log, self._metadata = description(_job), _log, _metadata
        self._calendar = _job.network.calendar
        self.seed, self.compartments = _log.seed, _log.compartments
        self.offsets = _log.offsets
        """Run `i` has the rows `offsets[i]:offsets[i + 1]`."""
        self.times = _log.times
        self.states = _log.states
        """(rows, compartments), after the change."""
        self.reactions = _log.reactions
        """An index into `Model.reactions`, or -1 for a start, or for an event of the model."""
        self.ends = _log.ends
        """The time up to which each run was watched."""
        self.stop_time = _log.stop_time
        """When `stop when` ended each run, or NaN."""

    @property
    def dates(self) -> NDArray[Any] | None:
        """The times as NumPy's dates; or None, if the model has no calendar."""
        if self._calendar is None:
            return None
        return Dating(self._calendar, whole_days=False).dates(self.times)

    def to_pandas(self) -> Any:
        """A DataFrame of the rows, with a closing one at the end of each run's watch."""
        return data_frame(event_table(self._log, self._metadata, self._calendar))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write those rows to a `.csv`, `.csv.gz` or `.parquet` file."""
        write(event_table(self._log, self._metadata, self._calendar), Path(path))

    def __repr__(self) -> str:
        return f"<EventLog of {self._title}, {len(self.times):,} rows>"
