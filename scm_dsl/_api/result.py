"""What `Model.simulate` returns."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.paths import by_default, paths_cube
from scm_dsl._ensemble.runner import running
from scm_dsl._ensemble.series import Catalogue, Series
from scm_dsl._io.writers.labelled import data_frame, dataset
from scm_dsl._io.writers.layouts import Cube
from scm_dsl._io.writers.output import Kind, kind_of, write
from scm_dsl._runtime.results import Trajectories
from scm_dsl._views.overview import description, overview_of_runs, span


class _Runs:
    """What a result and a summary both say of how they were made."""

    def __init__(self, _job: Job) -> None:
        self._job = _job

    @property
    def times(self) -> NDArray[Any]:
        """The output times."""
        return self._job.times

    @property
    def dates(self) -> NDArray[Any] | None:
        """The output times as NumPy's dates; or None, if the model has no calendar."""
        return self._job.dating.dates(self.times) if self._job.dating else None

    @property
    def seed(self) -> int:
        """The seed used, also when none was given."""
        return self._job.spec.seed

    @property
    def method(self) -> str:
        return self._job.spec.method.name

    @property
    def dt(self) -> float | None:
        return self._job.spec.dt

    @property
    def sweep(self) -> dict[str, NDArray[Any]]:
        """For each swept name, its value in each set. Empty if there was no sweep."""
        return {name: column.copy() for name, column in self._job.spec.sweep.items()}

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self._job.network)

    def _by_run(self, values: NDArray[Any], *rest: int) -> NDArray[Any]:
        job = self._job
        sets = [job.sets] if job.spec.sweep else []
        return values.reshape(*sets, job.spec.runs, *rest)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {description(self._job)}, {span(self._job)}>"


class Result(_Runs):
    """Runs of a model on a grid of times. After a sweep, each array starts with an axis of sets."""

    __iter__ = None  # or Python would try result[0], result[1], ...

    def __init__(self, _job: Job, _held: Trajectories) -> None:
        super().__init__(replace(_job, held=_held))
        self._held = _held

    @property
    def compartments(self) -> tuple[str, ...]:
        return self._job.network.compartment_names

    @property
    def states(self) -> NDArray[Any]:
        """(runs, times, compartments)"""
        return self._by_run(self._held.states, *self._held.states.shape[1:])

    @property
    def stop_time(self) -> NDArray[Any]:
        """(runs,): when `stop when` ended each run, or NaN."""
        return self._by_run(self._held.stop_time)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A compartment, let, parameter or `Rt`: (runs, times), then any dimensions of strata."""
        try:
            series = self._catalogue.named(name)
            values = series.values(self._job, self._held)
        except InputError as error:
            raise KeyError(str(error)) from None
        return self._by_run(values, len(self.times), *series.variable.shape)

    def cumulative(self, reaction: str) -> NDArray[Any]:
        """Firings of a counted reaction since the start, also across resumptions."""
        return self[f"cumulative({reaction})"]

    def incidence(self, reaction: str) -> NDArray[Any]:
        """Firings since the output before. No interval ends at the first output, so that is 0."""
        return self[f"incidence({reaction})"]

    def to_pandas(self, *names: str) -> Any:
        """A DataFrame with a row for each run and time: by default, compartments and counts."""
        return self._converted(names, lambda cube: data_frame(cube.table()))

    def to_xarray(self, *names: str) -> Any:
        """A Dataset over run and time, in which strata are dimensions too."""
        return self._converted(names, dataset)

    def save(self, path: str | os.PathLike[str], *names: str) -> None:
        """Write a `.csv`, `.csv.gz`, `.parquet` or `.nc` file."""
        self._converted(names, lambda cube: write(cube, Path(path)), kind_of(Path(path)))

    def plot(
        self, *names: str, style: Literal["paths", "bands"] | None = None, ode: bool = True
    ) -> Any:
        """A Matplotlib figure: paths if there are few and else bands, with the ODE over them."""
        from scm_dsl._views.picture import picture_of_runs
        from scm_dsl._views.plot import show_picture

        series = self._series(names, kinds=["incidence"])
        with running(self._job) as runner:
            picture = picture_of_runs(runner, series, named=bool(names), style=style, ode=ode)
        return show_picture(picture)

    def _series(self, names: tuple[str, ...], kinds: list[str]) -> list[Series]:
        labels = self._catalogue.labels_of(self._job.counted)
        counts = [] if names else [f"{kind}({label})" for label in labels for kind in kinds]
        return self._catalogue.chosen(names, counts)

    def _converted(
        self, names: tuple[str, ...], convert: Callable[[Cube], Any], kind: Kind | None = None
    ) -> Any:
        series = self._series(names, ["incidence", "cumulative"])
        series = series if names else by_default(self._job, series, kind)
        with running(self._job) as runner:
            return convert(paths_cube(runner, series))

    @property
    def _metadata(self) -> dict[str, Any]:
        return self._job.metadata("paths")

    def _repr_html_(self) -> str:
        from scm_dsl._views.notebook import overview_html

        with running(self._job) as runner:
            return overview_html(overview_of_runs(runner, self._series((), ["cumulative"])))
