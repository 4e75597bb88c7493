"""What a simulator returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._base.errors import OptionError
from scm_dsl._base.wording import suggestion
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.observing import drawn_observation, incidences
from scm_dsl._runtime.options import RunSpec, reactions_named, require_memory
from scm_dsl._runtime.settings.checkpoint import Checkpoint
from scm_dsl._runtime.settings.dates import dates_of
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import matrices_vary
from scm_dsl._runtime.values import Values, parameter_values


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Consecutive runs on a grid of times, as plain data."""

    runs: range
    states: NDArray[Any]  # (runs, times, compartments)
    firings: NDArray[Any]  # (runs, times, counted), since the start; or since counting began
    changing: Floats  # (runs, times, parameters that events set)
    drawn: Floats  # (runs, random parameters), as each run started
    stop_time: Floats  # (runs,): when `stop when` ended each run, or NaN
    diagnostics: tuple[Diagnostic, ...] = ()  # warnings

    @staticmethod
    def empty(model: ModelSpec, spec: RunSpec, runs: range) -> "Trajectories":
        shape, counts = (len(runs), spec.times.size), len(model.compartments)
        require_memory(shape[0] * shape[1] * (len(model.variables) + len(spec.counted)))
        kind = np.int64 if spec.method.stochastic else np.float64
        states, firings = (np.empty((*shape, n), kind) for n in (counts, len(spec.counted)))
        changing = np.empty((*shape, len(model.variables) - counts))
        drawn, stop_time = (
            np.empty((len(runs), len(model.drawn_parameters))),
            np.full(len(runs), np.nan),
        )
        return Trajectories(runs, states, firings, changing, drawn, stop_time)

    @property
    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats, Floats, Floats]:
        """In the order of the fields. Each has a row for each run."""
        return self.states, self.firings, self.changing, self.drawn, self.stop_time

    def part(self, runs: range) -> "Trajectories":
        rows = slice(runs.start - self.runs.start, runs.stop - self.runs.start)
        states, firings, changing, drawn, stop_time = (each[rows] for each in self.arrays)
        return Trajectories(runs, states, firings, changing, drawn, stop_time, self.diagnostics)

    def during(self, times: slice) -> "Trajectories":
        states, firings, changing = (each[:, times] for each in self.arrays[:3])
        return replace(self, states=states, firings=firings, changing=changing)


class _PathValues(Values):
    """Makes a count into floats only when a let reads it."""

    states: NDArray[Any]

    def __missing__(self, name: str) -> Any:
        if name in self.model.compartments:
            return self.states[:, :, self.model.variables[name]].astype(float)
        return super().__missing__(name)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths(Trajectories):
    """Trajectories with their names. `paths["S"]` gives a compartment, let or parameter."""

    times: Floats
    seed: int
    method: str
    dt: float | None
    counted: tuple[str, ...]
    _model: ModelSpec
    _spec: RunSpec

    @classmethod
    def of(cls, model: ModelSpec, spec: RunSpec, made: Trajectories) -> "Paths":
        return cls(
            *(made.runs, *made.arrays, made.diagnostics),
            times=spec.times,
            seed=spec.seed,
            method=spec.method.name,
            dt=spec.dt,
            counted=tuple(model.reactions[index].name for index in spec.counted),
            _model=model,
            _spec=spec,
        )

    def __repr__(self) -> str:
        how = f"seed={self.seed}, method={self.method!r}, dt={self.dt}, counted={self.counted}"
        return f"Paths({how})"

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._model.compartments)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The output times as dates, if the model has a calendar."""
        return dates_of(self._model.calendar, self.times) if self._model.has.calendar else None

    @property
    def _sets(self) -> Any:
        return np.arange(self.runs.start, self.runs.stop) // self._spec.runs

    def __getitem__(self, name: str) -> NDArray[Any]:
        """(runs, times), and then the dimensions of an array."""
        model, name, shape = self._model, str(name).replace(" ", ""), self.states.shape[:2]
        if name in model.compartments:
            return self.states[:, :, model.variables[name]]
        elements = model.elements_of(name) if model.has.strata else [name]
        if model.has.strata and model.is_array(name):
            shape += model.shape_of(name)
            if elements[0] in model.compartments:
                return self.states[:, :, [model.variables[e] for e in elements]].reshape(shape)
        known = elements[0] in model.lets
        if model.has.matrices and name.partition("[")[0] in model.matrices:
            known = model.place_in_array(elements[0]) is not None
        if (
            not known
            and elements[0] not in model.parameters
            and elements[0] not in model.observations
        ):
            hint = suggestion(name, [*model.compartments, *model.lets, *model.parameters])
            raise KeyError(f"there is no compartment or let {name}{hint}")
        if model.has.matrices and len(self.runs) > 1 and matrices_vary(model, self._spec):
            alone = (self.part(range(run, run + 1)) for run in self.runs)
            return np.concatenate([Paths.of(model, self._spec, each)[name] for each in alone])
        v = self._values()
        if model.has.observations and elements[0] in model.observations:
            draws = [drawn_observation(v, self._spec, self.runs, each) for each in elements]
            return np.stack(draws, axis=-1).reshape(shape)
        if model.has.matrices and name in model.matrices:
            return np.broadcast_to(v.matrices.array(name), shape)
        columns = [np.broadcast_to(v[element], shape[:2]) for element in elements]
        return np.stack(columns, axis=-1).reshape(shape)

    def _values(self) -> Values:
        model, spec = self._model, self._spec
        given = spec.overrides(self._sets[:, None] if spec.sweep else 0)
        if model.has.random_start:
            given.update(zip(model.drawn_parameters, self.drawn.T[:, :, None], strict=True))
        first = parameter_values(model, given, spec.start)
        v = _PathValues(model, [*((n, first[n]) for n in model.parameters), ("t", self.times)])
        if model.has.events:
            v.update(zip(model.changing_parameters, np.moveaxis(self.changing, 2, 0), strict=True))
        if model.has.matrices:
            v.matrices = first.matrices
        if model.has.observations:
            v.update(incidences(v, spec, self.firings))
        v.states = self.states
        return v

    def cumulative(self, reaction: str) -> NDArray[Any]:
        """Firings since the start: (runs, times), then any elements of the label."""
        names = [each.name for each in self._model.reactions]
        columns, everywhere = (reactions_named(reaction, each) for each in (self.counted, names))
        if not columns or len(columns) < len(everywhere):
            raise KeyError(f"{reaction} was not counted: simulate with count=[{reaction!r}]")
        if "[" in reaction or self.counted[columns[0]] == reaction:
            return self.firings[:, :, columns[0]]
        # The strata of one reaction touch the same arrays. A group's reactions do not, and add up.
        members: dict[Any, list[int]] = {}
        for each in (self._model.reactions[index] for index in everywhere):
            sides = (each.needs, each.needs | each.changes)
            arrays = tuple(frozenset(name.partition("[")[0] for name in side) for side in sides)
            members.setdefault(arrays, []).append(self.counted.index(each.name))
        total: NDArray[Any] = np.sum([self.firings[:, :, at] for at in members.values()], axis=0)
        return total[:, :, 0] if len(members) > 1 and "," not in each.name else total

    def incidence(self, reaction: str) -> NDArray[Any]:
        """Firings since the output before. No interval ends at the first output, so that is 0."""
        return self._spec.per_interval(self.cumulative(reaction))


def checkpoint_of(paths: Paths) -> Checkpoint:
    """Where the runs stood at their last output."""
    if not isinstance(paths, Paths):
        raise OptionError(f"resume takes what simulate returned, not {paths!r:.60}", "resume")
    model, spec = paths._model, paths._spec
    # Of a part of a sweep, each run becomes a set of its own.
    sets = slice(None) if len(paths.runs) == spec.total else paths._sets
    last = np.concatenate([paths.states[:, -1], paths.changing[:, -1]], axis=1, dtype=float)
    return Checkpoint(
        time=float(paths.times[-1]),
        method=paths.method,
        dt=paths.dt,
        rtol=spec.rtol,
        atol=spec.atol,
        params=spec.params,
        sweep={name: column[sets] for name, column in spec.sweep.items()},
        state=dict(zip(model.variables, last.T, strict=True)),
        drawn=dict(zip(model.drawn_parameters, paths.drawn.T, strict=True)),
        firings=dict(zip(paths.counted, paths.firings[:, -1].T.astype(float), strict=True)),
        stop_time=paths.stop_time,
    )


@dataclass(frozen=True, eq=False, repr=False)
class EventHistory:
    """A row for each run's start and for every change. Run i is `offsets[i]:offsets[i + 1]`."""

    offsets: NDArray[np.int64]
    times: Floats
    states: NDArray[np.int64]  # (rows, compartments), after the change
    reactions: NDArray[np.int64]  # in `reaction_names`, or -1 for a start or an event
    changing: Floats  # (rows, parameters that events set)
    ends: Floats  # the time up to which each run was watched
    seed: int
    compartments: tuple[str, ...]
    reaction_names: tuple[str, ...]
    drawn: Floats  # (runs, random parameters)
    stop_time: Floats  # (runs,): when `stop when` ended each run, or NaN
