"""Reading a source's counts, and whatever it shows of the parameters that vary."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._io.metadata import require_start
from scm_dsl._io.trajectories import observe
from scm_dsl._io.trajectories.callables import call
from scm_dsl._io.trajectories.observed import Floats, Ints, Observed, Request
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
    output = call(source, request) if callable(source) else source
    if spec := getattr(output, "_spec", None):  # a generated module's result has no metadata
        stated, resumed = getattr(spec, "start", None), bool(getattr(spec, "resume", None))
        require_start("the data", model.network.time.start, stated, resumed=resumed)
    paths = observe(model.network, (lambda **_: output) if callable(source) else output, request)
    if hasattr(output, "compartments") and hasattr(output, "states"):
        shown = shown_by(model, output)
        asked = shown_by(model, output, request.from_data) if request.from_data else shown
        return replace(paths, series={**asked.parameters, **paths.series}), shown
    return paths, _shown_in(model, paths)


def _shown_in(model: ReferenceModel, paths: Observed) -> Shown:
    network, given = model.network, dict(paths.series)
    for name in set(network.drawn_parameters) - network.assigned - given.keys():
        if f"drawn({name})" in given:
            given[name] = given[f"drawn({name})"]
    found = {name: given[name].copy() for name in wanted(model) if name in given}
    for name, values in found.items():
        if not np.isfinite(values).all():
            place = paths.place(int(np.isfinite(values).argmin()))
            raise InputError(f"{name} has no value in {place}: give it in every row, or in none")
    return Shown(found)


def shown_by(model: ReferenceModel, made: Any, others: Collection[str] = ()) -> Shown:
    """From a result or an event log of ours, or of a generated module."""
    network, found = model.network, {}
    names = (*wanted(model), *(x for x in others if x in network.changing_parameters))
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
