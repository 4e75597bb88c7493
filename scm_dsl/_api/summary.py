"""What `Model.summarise` returns."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._api.result import _Runs
from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.outcomes import RunOutcomes, outcomes_cube, widened
from scm_dsl._ensemble.series import Series
from scm_dsl._ensemble.summaries import SummaryStatistics, chosen_quantiles
from scm_dsl._io.writers.labelled import data_frame, dataset
from scm_dsl._io.writers.layouts import Cube
from scm_dsl._io.writers.output import write
from scm_dsl._views.overview import overview_of


class Summary(_Runs):
    """Statistics of runs that were not kept.

    Those across runs are (times,), and those of each run are (runs,). An array's dimensions come
    after that, and a sweep's sets before it.
    """

    def __init__(self, _found: SummaryStatistics) -> None:
        super().__init__(_found.job)
        self._found = _found

    def mean(self, name: str) -> NDArray[Any]:
        return self._across(name, 0)

    def sd(self, name: str) -> NDArray[Any]:
        """The sample standard deviation, which divides by one less than the number of runs."""
        return self._across(name, 1)

    def quantile(self, name: str, q: float) -> NDArray[Any]:
        """One of the quantiles that were asked for, within `quantile_error` of NumPy's."""
        kept, wanted = self._found.quantiles, chosen_quantiles([q])[0]
        if wanted not in kept:
            raise KeyError(f"the quantiles are {list(kept)}: summarise with quantiles=[{wanted}]")
        return self._across(name, 2 + kept.index(wanted))

    def quantile_error(self, name: str) -> NDArray[Any]:
        """The most that any quantile differs from that of the same runs, had they been kept."""
        return self._across(name, -1)

    def final(self, name: str) -> NDArray[Any]:
        """Each run's value at the last output time."""
        return self._of_each_run(name, "final")

    def peak(self, name: str) -> NDArray[Any]:
        """Each run's greatest value at the output times."""
        return self._of_each_run(name, "peak")

    def peak_time(self, name: str) -> NDArray[Any]:
        """The first output time at which each run has its peak."""
        return self._of_each_run(name, "peak_time")

    @property
    def stop_time(self) -> NDArray[Any]:
        """When `stop when` ended each run, or NaN."""
        pieces = self._outcomes()
        if not self._found.stops:
            return self._by_run(np.full(self._job.total, np.nan))
        return self._by_run(np.concatenate([piece.constants[:, 0] for piece in pieces]))

    def to_pandas(self, *, per_run: bool = False) -> Any:
        """A DataFrame with a row for each time, or with `per_run`, for each run."""
        return data_frame(self._cube(per_run).table())

    def to_xarray(self, *, per_run: bool = False) -> Any:
        """The same as a Dataset, in which strata are dimensions."""
        return dataset(self._cube(per_run))

    def save(self, path: str | os.PathLike[str], *, per_run: bool = False) -> None:
        """Write a `.csv`, `.csv.gz`, `.parquet` or `.nc` file."""
        write(self._cube(per_run), Path(path))

    def plot(self, *names: str, ode: bool = True) -> Any:
        """A Matplotlib figure of the quantile bands, with the ODE over them."""
        from scm_dsl._views.picture import picture_of_summary
        from scm_dsl._views.plot import show_picture

        series = [self._find(name)[0] for name in names] or self._found.series
        return show_picture(picture_of_summary(self._found, series, ode=ode))

    def _find(self, name: str) -> tuple[Series, list[int]]:
        try:
            series = self._catalogue.named(name)
        except InputError as error:
            raise KeyError(str(error)) from None
        place = self._found.places
        if not all(column in place for column in series.variable.columns):
            raise KeyError(f"{name} was not kept: summarise with keep=[{name!r}]")
        return series, [place[column] for column in series.variable.columns]

    def _across(self, name: str, statistic: int) -> NDArray[Any]:
        series, columns = self._find(name)
        values = self._found.statistics[:, statistic][..., columns]
        values = values.reshape(*values.shape[:2], *series.variable.shape)
        return values if self._job.spec.sweep and not self._found.pooled else values[0, ...]

    def _of_each_run(self, name: str, which: str) -> NDArray[Any]:
        series, columns = self._find(name)
        parts = [getattr(piece, which)[:, columns] for piece in self._outcomes()]
        values = widened(self._job, series, which, np.concatenate(parts))
        return self._by_run(values, *series.variable.shape)

    def _outcomes(self) -> list[RunOutcomes]:
        if not self._found.outcomes:
            raise InputError("each run's outcomes were left out: summarise with per_run=True")
        return self._found.outcomes

    def _cube(self, per_run: bool) -> Cube:
        if not per_run:
            return self._found.cube()
        return outcomes_cube(self._job, self._found.series, self._outcomes())

    def _repr_html_(self) -> str:
        from scm_dsl._views.notebook import overview_html

        return overview_html(overview_of(self._found))
