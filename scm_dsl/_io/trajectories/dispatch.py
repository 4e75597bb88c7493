"""Telling the kinds of source apart, without importing the libraries that they come from."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.metadata import recorded, require_start
from scm_dsl._io.tables import MemoryTable, Table, frame_table, read_file
from scm_dsl._io.trajectories.arrays import end_to_end, from_array, from_mapping
from scm_dsl._io.trajectories.callables import call
from scm_dsl._io.trajectories.datasets import from_xarray
from scm_dsl._io.trajectories.observed import Observed, Request
from scm_dsl._io.trajectories.positional import from_tuple
from scm_dsl._io.trajectories.quantities import quantities_of
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.renaming import (
    renamed_mapping,
    renamed_table,
    require_all_found,
    require_meanings,
)
from scm_dsl._io.trajectories.tabular import from_table
from scm_dsl._model.flat import FlatNetwork, stem


def observe(network: FlatNetwork, source: Any, request: Request) -> Observed:
    """Read a source, or call it if it is a simulator."""
    called = callable(source)
    where = "the simulator's output" if called else "the data"
    quantities = quantities_of(network, request.parameters)
    reading = Reading(network, request, quantities, request.times, request.events, called, where)
    require_meanings(reading)
    observed = _read(reading, call(source, request) if called else source)
    require_all_found(reading)
    if called and observed.runs not in (1, request.runs):  # a deterministic solver has only one
        raise InputError(
            f"the simulator was asked for {request.runs} runs and gave {observed.runs}"
        )
    return observed


def _read(reading: Reading, source: Any) -> Observed:
    """Our own output also says how it was made."""
    if isinstance(source, Observed):
        return source
    if isinstance(source, str | os.PathLike):
        reading.where, source = os.fspath(source), read_file(Path(source))
    elif isinstance(source, io.BufferedIOBase):
        reading.where = "standard input" if source is sys.stdin.buffer else reading.where
        source = _from_stream(source, reading.where)
    if not (made := recorded(source, reading.where)):
        return _by_kind(reading, source)
    start = reading.network.time.start
    require_start(reading.where, start, made.get("start"), resumed=bool(made.get("resume")))
    if made.get("content", "paths") not in ("paths", "events"):
        raise reading.summary_error()
    if made.get("paired") and made.get("sweep"):
        raise InputError(
            f"{reading.where} is a sweep whose sets share their random numbers, and verification"
            " needs independent runs: make it without paired="
        )
    swept = (name for name in made.get("sweep", ()) if reading.request.from_data)
    taken = {x for name in reading.request.from_data for x in (name, stem(name))}
    if others := [name for name in swept if name not in taken]:
        raise InputError(f"{reading.where} also sweeps {listed(others)}: add that to from_data")
    reading.events |= made.get("content") == "events"
    observed = _by_kind(reading, source)
    stated = {**made.get("params", {}), **made.get("init", {})}
    unswept = {name: value for name, value in stated.items() if name not in made.get("sweep", ())}
    return replace(
        observed,
        method=made.get("method", observed.method),
        dt=made.get("dt", observed.dt),
        notes=(*observed.notes, *reading.differences(unswept)),
    )


def _from_stream(stream: io.BufferedIOBase, where: str) -> Any:
    """By way of a file, since Parquet and NetCDF are not read from start to end."""
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "data").open("wb") as file:
            shutil.copyfileobj(stream, file)
        try:
            source = read_file(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), where)) from None
    if isinstance(source, Table):
        source.where = where
    return source


def _by_kind(reading: Reading, source: Any) -> Observed:
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return from_xarray(reading, source)
    if table := frame_table(source, reading.where):
        reading.where = table.where
        return from_table(reading, renamed_table(reading, table))
    if all(hasattr(source, name) for name in ("states", "times", "compartments")):
        return _from_ours(reading, source)
    if isinstance(source, Mapping):
        return from_mapping(reading, renamed_mapping(reading, source))
    if columns := from_tuple(reading, source):
        return from_mapping(reading, columns)
    if isinstance(source, Sequence | Iterator) and not isinstance(source, bytes):
        return _from_runs(reading, list(source))
    if hasattr(source, "__array__"):
        return from_array(reading, source)
    raise InputError(
        f"{reading.where} is {'None' if source is None else 'of type ' + type(source).__name__}: "
        "expected an array (runs, times, compartments), a mapping from compartment to "
        "(runs, times), a table, a Dataset or a file"
    )


def _from_ours(reading: Reading, result: Any) -> Observed:
    """A result or an event log, of this model or of another with the same compartments."""
    states, swept = result.states, {}
    if states.ndim == 4:
        if not reading.request.from_data:
            reading.refuse_sweep(listed([*result.sweep]), len(states))
        names = [name for name in result.sweep if name in reading.request.parameters]
        swept = {name: np.repeat(result.sweep[name], states.shape[1]) for name in names}
        states = states.reshape(-1, *states.shape[2:])
    counts = dict(zip(result.compartments, np.moveaxis(states, -1, 0), strict=True))
    clock = {"t": result.times}  # no compartment can have this name
    if hasattr(result, "offsets"):
        lengths = np.diff(result.offsets)
        names = ["run_", *clock, *counts]
        arrays = [np.repeat(np.arange(len(lengths)), lengths), result.times, *counts.values()]
        reading.events = True
        log = from_table(reading, MemoryTable(reading.where, names, arrays))
        return replace(log, ends=np.asarray(result.ends, float), method="gillespie")
    observed = from_mapping(reading, clock | counts | swept)
    return replace(observed, method=getattr(result, "method", None), dt=getattr(result, "dt", None))


def _from_runs(reading: Reading, runs: list[Any]) -> Observed:
    if not runs:
        raise InputError(f"{reading.where} holds no runs")
    plain = [type(run) in (list, tuple, np.ndarray) for run in runs]
    if np.isscalar(runs[0]) and not isinstance(runs[0], str):
        return from_array(reading, runs)
    if all(plain) and all(map(_is_row, runs)):
        return from_array(reading, runs)  # the rows of one run
    if isinstance(runs[0], Mapping) and all(map(np.isscalar, runs[0].values())):
        return _by_kind(reading, {key: [row.get(key) for row in runs] for key in runs[0]})
    return end_to_end(
        [
            _read(reading.of_run(at, len(run) if is_plain else None), run)
            for at, (run, is_plain) in enumerate(zip(runs, plain, strict=True))
        ]
    )


def _is_row(run: Any) -> bool:
    return len(run) > 0 and isinstance(run[0], int | float | np.number)
