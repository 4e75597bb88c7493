"""What a simulator returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.layout import CHANGING
from scm_dsl._runtime.model import ARRAYS, COMPARTMENTS, LETS, PARAMETERS, REACTIONS
from scm_dsl._runtime.options import reactions_named
from scm_dsl._runtime.values import Values, array_elements, array_shape, starting_values, suggestion

_COLUMN = {name: column for column, name in enumerate(COMPARTMENTS)}


class _PathValues(Values):
    """Makes a count into floats only when a let reads it."""

    states: NDArray[Any]

    def __missing__(self, name: str) -> Any:
        if name in _COLUMN:
            return self.states[:, :, _COLUMN[name]].astype(float)
        return super().__missing__(name)


@dataclass(frozen=True, eq=False)
class Paths:
    """Runs on a grid of times. `paths["S"]` gives a compartment, let or parameter."""

    times: Floats = field(repr=False)
    states: NDArray[Any] = field(repr=False)
    """(runs, times, compartments)"""
    seed: int
    method: str
    dt: float | None
    counted: tuple[str, ...]
    firings: NDArray[Any] = field(repr=False)
    """(runs, times, counted), since the model's start."""
    _changing: Floats = field(repr=False)
    _given: dict[str, Any] = field(repr=False)
    """Overrides: numbers, or (runs, 1) if swept."""
    compartments = tuple(COMPARTMENTS)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """(runs, times), and then the dimensions of an array."""
        name = str(name).replace(" ", "")
        if name in _COLUMN:
            return self.states[:, :, _COLUMN[name]]
        elements = array_elements(name) if name in ARRAYS else [name]
        shape = (*self.states.shape[:2], *(array_shape(name) if name in ARRAYS else ()))
        if elements[0] in _COLUMN:
            return self.states[:, :, [_COLUMN[element] for element in elements]].reshape(shape)
        if elements[0] not in LETS and elements[0] not in PARAMETERS:
            known = [*COMPARTMENTS, *LETS, *PARAMETERS]
            raise KeyError(f"there is no compartment or let {name}{suggestion(name, known)}")
        first = starting_values(self._given, whole=False)
        v = _PathValues({each: first[each] for each in PARAMETERS}, t=self.times)
        v.update(zip(CHANGING, np.moveaxis(self._changing, 2, 0), strict=True))
        v.states = self.states
        columns = [np.broadcast_to(v[element], shape[:2]) for element in elements]
        return np.stack(columns, axis=-1).reshape(shape)

    def cumulative(self, reaction: str) -> NDArray[Any]:
        """Firings since the model's start: (runs, times), then any elements of the label."""
        columns = reactions_named(reaction, self.counted)
        everywhere = reactions_named(reaction, (each.name for each in REACTIONS))
        if not columns or len(columns) < len(everywhere):
            raise KeyError(f"{reaction} was not counted: simulate with count=[{reaction!r}]")
        if "[" in reaction or self.counted[columns[0]] == reaction:
            return self.firings[:, :, columns[0]]
        in_order = [self.counted.index(REACTIONS[index].name) for index in everywhere]
        return self.firings[:, :, in_order]

    def incidence(self, reaction: str) -> NDArray[Any]:
        """Firings since the output before. No interval ends at the first output, so that is 0."""
        totals = self.cumulative(reaction)
        return np.diff(totals, axis=1, prepend=totals[:, :1])


@dataclass(frozen=True, eq=False)
class EventLog:
    """A row for each run's start and for every change. Run i is `offsets[i]:offsets[i + 1]`."""

    offsets: NDArray[np.int64] = field(repr=False)
    times: Floats = field(repr=False)
    states: NDArray[np.int64] = field(repr=False)
    """(rows, compartments), after the change."""
    reactions: NDArray[np.int64] = field(repr=False)
    """An index into `reaction_names`, or -1 for a start, an `at` or a `when`."""
    changing: Floats = field(repr=False)
    """(rows, parameters that events set)"""
    ends: Floats = field(repr=False)
    """The time up to which each run was watched."""
    seed: int
    compartments = tuple(COMPARTMENTS)
    reaction_names = tuple(reaction.name for reaction in REACTIONS)
