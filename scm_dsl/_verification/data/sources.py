"""Reading a source's counts, and whatever it shows of the parameters that vary."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._expr.nodes import ZERO
from scm_dsl._io.tables import frame_table, read_file
from scm_dsl._io.trajectories import observe
from scm_dsl._io.trajectories.callables import call
from scm_dsl._io.trajectories.observed import Floats, Ints, Observed, Request
from scm_dsl._model.flat import Definition, FlatNetwork, stem
from scm_dsl._verification.reference.model import ReferenceModel


@dataclass(frozen=True)
class Shown:
    """What the data says besides its counts."""

    parameters: Mapping[str, Floats] = field(default_factory=dict)
    """By name, a value for each row."""
    stop_times: Floats | None = None
    """When `stop when` is said to have ended each run, or NaN."""

    def at(self, rows: Ints) -> "Shown":
        """For the same runs, with these rows."""
        return replace(self, parameters={k: x[rows] for k, x in self.parameters.items()})


def shows_events(model: ReferenceModel) -> bool:
    """Whether the parameters that events set cannot be worked out from any rows of counts."""
    network = model.network
    moves = network.events_draw or any(event.transfers for event in network.events)
    return model.randomness.events_draw_parameters or (moves and model.schedule.follows_state)


def wanted(model: ReferenceModel) -> tuple[str, ...]:
    """The parameters whose values are read. The model gives any others."""
    return model.randomness.varying if shows_events(model) else model.randomness.parameters


def read(model: ReferenceModel, source: Any, request: Request) -> tuple[Observed, Shown]:
    network, names = model.network, wanted(model)
    output = call(source, request) if callable(source) else source
    if names and isinstance(output, str | os.PathLike):
        output = read_file(Path(output))
    elif names and isinstance(output, Iterator):
        output = list(output)
    _refuse_late_start(network, output)

    def observed(network: FlatNetwork, data: Any, request: Request) -> Observed:
        return observe(network, (lambda **_: data) if callable(source) else data, request)

    if hasattr(output, "compartments") and hasattr(output, "states"):
        return observed(network, output, request), shown_by(model, output)
    if names and _has_names(output):
        # The readers look for compartments, so they get a model in which these parameters are such.
        wider = _with_columns(network, names)
        values = dict.fromkeys(wider.compartment_names, 0.0) | dict(request.values)
        paths = observed(wider, _for_each_time(output, wider), replace(request, values=values))
        return _split(network, names, paths, wider.compartment_names)
    return observed(network, output, request), Shown()


def _split(
    network: FlatNetwork, names: tuple[str, ...], paths: Observed, headings: tuple[str, ...]
) -> tuple[Observed, Shown]:
    columns = dict(zip(headings, paths.states.T, strict=True))
    given = {name: each for name, each in columns.items() if name not in paths.filled}
    for name in set(network.drawn_parameters) - network.assigned - given.keys():
        if f"drawn({name})" in given:
            given[name] = given[f"drawn({name})"]
    found = {name: given[name].copy() for name in names if name in given}
    for name, values in found.items():
        if not np.isfinite(values).all():
            place = paths.place(int(np.isfinite(values).argmin()))
            raise InputError(f"{name} has no value in {place}: give it in every row, or in none")
    filled = tuple(name for name in paths.filled if name in network.compartment_names)
    states = paths.states[:, : len(network.compartments)].copy()
    return replace(paths, states=states, filled=filled), Shown(found)


def shown_by(model: ReferenceModel, made: Any) -> Shown:
    """From a result or an event log of ours, or of a generated module."""
    network, names, found = model.network, wanted(model), {}
    log = getattr(made, "_log", made)
    if not hasattr(made, "offsets"):
        for name in names if hasattr(made, "__getitem__") else ():
            try:
                found[name] = np.asarray(made[name], float).ravel()
            except KeyError:  # it is the result of another model
                continue
    elif names and hasattr(log, "drawn") and log.drawn.shape[1] == len(network.drawn_parameters):
        drawn = np.repeat(log.drawn, np.diff(log.offsets), axis=0)
        found = dict(zip(network.drawn_parameters, drawn.T, strict=True))
        if log.changing.shape[1] == len(network.changing_parameters):
            found |= dict(zip(network.changing_parameters, log.changing.T, strict=True))
    stated = getattr(log, "stop_time", None) if model.schedule.ends_run.any() else None
    parameters = {name: found[name] for name in names if name in found}
    return Shown(parameters, None if stated is None else np.ravel(stated))


def _has_names(source: Any) -> bool:
    """Whether its columns have names, as a plain array's do not."""
    while isinstance(source, list | tuple) and source:
        source = source[0]
    if isinstance(source, Mapping) or hasattr(source, "dims"):
        return True
    return frame_table(source, "the data") is not None


def _with_columns(network: FlatNetwork, names: tuple[str, ...]) -> FlatNetwork:
    """With the parameters as compartments that nothing changes, so that any may be left out."""
    arrays = set(map(stem, names))
    moved = [each.name for each in network.parameters if stem(each.name) in arrays]
    # Our own files give each parameter as it was drawn, under such a heading.
    earlier = [f"drawn({name})" for name in network.drawn_parameters]
    events = [
        replace(event, assignments=tuple(x for x in event.assignments if x[0] not in moved))
        for event in network.events
    ]
    return replace(
        network,
        compartments=(*network.compartments, *(Definition(x, ZERO) for x in moved + earlier)),
        parameters=tuple(each for each in network.parameters if each.name not in moved),
        events=tuple(events),
    )


def _for_each_time(source: Any, network: FlatNetwork) -> Any:
    """A parameter that is given once for each run is repeated at each of its times."""
    stems = dict.fromkeys(map(stem, network.compartment_names))
    if hasattr(source, "data_vars"):
        drawn = {f"drawn({x})": x for x in stems if x not in source and f"drawn({x})" in source}
        source = source.rename(drawn)
    names = [name for name in stems if name in source] if isinstance(source, Mapping) else []
    if not names:
        return source
    if hasattr(source, "data_vars"):
        strata = {each.name for each in network.dimensions}
        axes = {axis: size for axis, size in source[names[0]].sizes.items() if axis not in strata}
        lacking = {x: {k: n for k, n in axes.items() if k not in source[x].dims} for x in names}
        return source.assign(
            {x: source[x].expand_dims(each) for x, each in lacking.items() if each}
        )
    ranks = {each.name: len(each.dimensions) for each in network.arrays}
    blocks = {x: np.asarray(source[x]) for x in names if hasattr(source[x], "shape")}
    shapes = [x.shape[:2] for name, x in blocks.items() if x.ndim == 2 + ranks.get(name, 0)]
    once = {
        name: np.repeat(each[:, None], shapes[0][1], axis=1)
        for name, each in blocks.items()
        if shapes and each.ndim == 1 + ranks.get(name, 0) and len(each) == shapes[0][0]
    }
    return {**source, **once}


def _refuse_late_start(network: FlatNetwork, source: Any) -> None:
    """What a generated module returns has no metadata, from which the readers would tell."""
    spec = getattr(source, "_spec", None)
    if getattr(spec, "resume", None) or getattr(spec, "start", None) not in (
        None,
        network.time.start,
    ):
        raise InputError(
            "the runs were resumed or started late, and verification needs runs from the model's"
            " own start"
        )
