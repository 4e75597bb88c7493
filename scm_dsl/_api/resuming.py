"""What `resume=` takes, a result or a file, as the checkpoint that the runtime takes."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl import _language
from scm_dsl._api.result import Result
from scm_dsl._base.diagnostics import ModelError, ModelWarning
from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._ensemble.planning import EarlierRuns, carrying
from scm_dsl._ensemble.state import stop_heading
from scm_dsl._io.last_output import LastOutput, last_output
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import STEP_SLACK, Floats
from scm_dsl._runtime.methods import METHOD_NAMES
from scm_dsl._runtime.results import checkpoint_of
from scm_dsl._runtime.settings.checkpoint import Checkpoint


def earlier_runs(network: FlatNetwork, source: Any) -> EarlierRuns:
    seed: int | None
    if isinstance(source, Result):
        maker, seed, file = source._job.network, source.seed, None
        checkpoint = checkpoint_of(source._job.paths(source._held))
    elif isinstance(source, str | os.PathLike):
        last = last_output(Path(source))
        seed, file = last.metadata.get("seed"), os.fspath(source)
        try:
            maker = _maker(network, last.metadata["model"])
            drawn = [each.name for each in maker.priors if f"drawn({each.name})" in last.columns]
            maker = carrying(maker, drawn)
            checkpoint = _checkpoint(maker, last, file)
        except (KeyError, TypeError, AttributeError, ModelError):
            raise InputError(f"{file}: its scm_dsl metadata is damaged") from None
    else:
        raise InputError(
            "resume takes a Result of simulate, or the path of a Parquet or NetCDF file of paths,"
            f" not {source!r:.60}"
        )
    if maker.calendar and network.calendar and maker.calendar != network.calendar:
        raise InputError(
            f"the runs to resume count their time from {maker.calendar}, and this model from"
            f" {network.calendar}: give both the same calendar"
        )
    return EarlierRuns(checkpoint, {"model": maker.name, "seed": seed, "file": file}, maker)


def _maker(network: FlatNetwork, stored: Mapping[str, Any]) -> FlatNetwork:
    """The model that made a file, which says what its whole state is."""
    if (stored["text"], stored["files"]) == (network.source, dict(network.data_files)):
        return network
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return _language.parse(
            stored["text"], filename=stored["name"], files=stored["files"]
        ).compact


def _checkpoint(maker: FlatNetwork, last: LastOutput, file: str) -> Checkpoint:
    made, columns = last.metadata, last.columns
    runs = len(next(iter(columns.values()), ()))
    swept = {name: name + "(0)" * (f"{name}(0)" in columns) for name in made["sweep"]}
    params = {name: _number(value) for name, value in made["params"].items()}
    state = [*maker.compartment_names, *maker.changing_parameters]
    drawn = {name: swept.get(name, f"drawn({name})") for name in maker.drawn_parameters}
    fixed = {name for name in drawn if name in params and name not in swept}
    counted = {each.name: f"cumulative({each.name})" for each in maker.reactions}
    counted = {name: heading for name, heading in counted.items() if heading in columns}
    stops = [stop_heading(maker)] * any(each.stops for each in maker.events)

    needed = [*state, *swept.values(), *(drawn[name] for name in drawn if name not in fixed)]
    _require_columns(last, file, [*needed, *counted.values()], stops)
    if made["method"] not in METHOD_NAMES:
        raise KeyError(made["method"])
    dt, rtol, atol = (made.get(name) and _number(made[name]) for name in ("dt", "rtol", "atol"))

    def starting(name: str) -> Floats:
        return np.full(runs, params[name]) if name in fixed else columns[drawn[name]]

    # A file that was cut to its earlier times may tell of stops that are still to come.
    stop_time = columns[stops[0]] if stops else np.full(runs, np.nan)
    return Checkpoint(
        time=last.time,
        method=made["method"],
        dt=dt,
        rtol=rtol,
        atol=atol,
        params=params,
        sweep={name: columns[heading][:: runs // last.sets] for name, heading in swept.items()},
        state={name: columns[name] for name in state},
        drawn={name: starting(name) for name in drawn},
        firings={name: columns[heading] for name, heading in counted.items()},
        stop_time=np.where(stop_time <= last.time + STEP_SLACK * (dt or 0), stop_time, np.nan),
    )


def _number(value: Any) -> np.float64:
    if not (isinstance(value, int | float) and np.isfinite(value)):
        raise TypeError(value)
    return np.float64(value)


def _require_columns(last: LastOutput, file: str, numbers: list[str], others: list[str]) -> None:
    if missing := [name for name in dict.fromkeys(numbers + others) if name not in last.columns]:
        remedy = "make it again with this release, and do not name what to keep (keep, --keep)"
        raise InputError(
            f"cannot resume {file}: it lacks part of the runs' state ({listed(missing)}): {remedy}"
        )
    for name in numbers:
        if not np.isfinite(last.columns[name]).all():
            raise InputError(f"cannot resume {file}: some run has no {name} at t = {last.time:g}")
