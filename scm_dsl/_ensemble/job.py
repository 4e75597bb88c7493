"""A run spec with its model: plain data, which can be pickled or sent to a worker."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic, ModelWarning
from scm_dsl._base.errors import SimulationError
from scm_dsl._base.version import VERSION
from scm_dsl._io.metadata import FORMATS
from scm_dsl._io.writers.times import Dating, Times
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.results import Paths, Trajectories
from scm_dsl._runtime.simulation import run
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import runs_alike

LARGEST_ODE = 1000
"""Compartments. Past this, an ODE that nobody asked for would take far longer than the runs."""


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    network: FlatNetwork
    model: ModelSpec
    """The network as the runtime takes it. It is pickled as its code, for a worker to run."""
    spec: RunSpec
    time_axis: Times
    """In place of the spec's, since they may be too many to hold."""
    held: Trajectories | None = None
    """All the runs, if they have been made and kept."""
    warned: dict[tuple[str, int], Diagnostic] = field(default_factory=dict)
    """The first warning of each kind and line. Jobs that are made from this one share them."""
    on_worker: bool = False
    origin: Mapping[str, Any] | None = None
    """Where resumed runs came from."""
    maker: FlatNetwork | None = None
    """The model that made those runs, if it may be another."""

    @property
    def times(self) -> Floats:
        """All of them in memory."""
        return self.time_axis[:]

    @cached_property
    def total(self) -> int:
        """The runs of all the sets. With no sweep, there is one set."""
        return self.spec.total

    @property
    def sets(self) -> int:
        return self.total // self.spec.runs

    @cached_property
    def counted(self) -> tuple[str, ...]:
        return tuple(self.network.reactions[at].name for at in self.spec.counted)

    @property
    def width(self) -> int:
        """The numbers that a run records at each time."""
        return len(self.model.variables) + len(self.spec.counted)

    @property
    def distinct_runs(self) -> int:
        """In each set. A deterministic method gives one solution to runs that share a start."""
        return self.spec.runs if self.spec.method.stochastic or self.starts_differ else 1

    @property
    def starts_differ(self) -> bool:
        """Within a set."""
        return runs_alike(self.model, self.spec) < self.spec.runs

    @property
    def is_random(self) -> bool:
        """Whether the seed matters."""
        return self.spec.method.stochastic or self.model.has.random_start

    @cached_property
    def dating(self) -> Dating | None:
        return Dating.of(self.network.calendar, self.time_axis)

    @property
    def depends_on_times(self) -> bool:
        """Adaptive leaps end at outputs, so such a run cannot be made with only some of them."""
        return self.spec.method.leaps_to_outputs and self.spec.dt is None

    def chunk(self, runs: range, threads: int | None) -> Trajectories:
        """Some of the runs. A failure in a sweep is told which set it was in."""
        if self.held is not None:
            return self.held.part(runs)
        try:
            made = run(self.model, replace(self.spec, times=self.times), runs, threads)
        except SimulationError as error:
            if self.spec.sweep and error.run is not None:
                at, number = divmod(error.run, self.spec.runs)
                error.placed(f"run {number} of set {at}: {self.set_text(at)}")
            elif self.spec.sweep and error.parameter_set is not None:
                error.placed(f"set {error.parameter_set}: {self.set_text(error.parameter_set)}")
            raise
        self.warn(made.diagnostics)
        return made

    def warn(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Once, however many chunks find the same. A worker only keeps them, for its caller."""
        for each in diagnostics:
            if (each.code, each.line) not in self.warned:
                self.warned[each.code, each.line] = each
                if not self.on_worker:
                    warnings.warn(ModelWarning([each]), stacklevel=1)

    def paths(self, chunk: Trajectories) -> Paths:
        """The runtime's view of a chunk, which works out lets and parameters."""
        return Paths.of(self.model, replace(self.spec, times=self.times), chunk)

    def within(self, span: range) -> tuple["Job", slice]:
        """The same paths at fewer times, and the span's place among those. Runs start afresh."""
        first = max(0, span.start - 1)  # an incidence needs the output before
        kept = slice(first, span.stop)
        times, held = self.time_axis[kept], self.held and self.held.during(kept)
        # The ODE's steps depend on its end. And the first span shows whether the end is reached.
        to_the_end = first == 0 or not self.spec.method.independent_of_times
        to_the_end |= self.model.has.stop_rules  # every span tells when each run stopped
        if to_the_end and held is None and span.stop < len(self.time_axis):
            times = np.append(times, self.time_axis[-1:])
        rows = slice(span.start - first, span.stop - first)
        return replace(self, time_axis=times, held=held), rows

    @property
    def headed_sweep(self) -> dict[str, Floats]:
        """The sweep under the names that outputs use: `I(0)` for what goes on to change."""
        changes = self.model.variables
        return {name + "(0)" * (name in changes): each for name, each in self.spec.sweep.items()}

    def set_text(self, at: int, most: int = 4) -> str:
        values = [f"{name} = {column[at]:.6g}" for name, column in self.headed_sweep.items()]
        return ", ".join(values[:most]) + ", ..." * (len(values) > most)

    def metadata(self, content: str, **more: Any) -> dict[str, Any]:
        """The spec, so that the runs can be made again. The columns give its times and sets."""
        network, spec = self.network, self.spec
        files, has = dict(network.data_files), self.model.has
        moved = spec.resume is not None or spec.start != network.time.start
        more_state = has.random_start or has.stop_rules or network.changing_parameters
        options = ("dt", "runs", "max_events", "paired", "rtol", "atol", "params", "init")
        return {
            "format": FORMATS[1] if moved or more_state or has.calendar else FORMATS[0],
            "version": VERSION,
            "content": content,
            "model": {"name": network.name, "text": network.source, "files": files},
            "seed": spec.seed,
            "method": spec.method.name,
            **{name: getattr(spec, name) for name in options},
            "sweep": list(spec.sweep),
            "start": spec.start if moved else None,
            "resume": self.origin,
            **more,
        }
