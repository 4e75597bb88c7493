"""NetCDF, a block at a time. Opened with xarray, the file is the Dataset of `to_xarray`."""

import math
import os
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._base.errors import Error
from scm_dsl._base.extras import require
from scm_dsl._io.files import NO_ROOM
from scm_dsl._io.isolation import PEER_GONE, isolated
from scm_dsl._io.metadata import stored
from scm_dsl._io.writers.labelled import coordinates, dimension_names
from scm_dsl._io.writers.layouts import Cube, Placed, Variable
from scm_dsl._io.writers.times import EvenTimes

_NUMBERS_IN_A_CHUNK = 2**15  # HDF5 compresses each chunk whole
# The default cache is many megabytes for each variable.
_STORAGE = {"compression": "zlib", "complevel": 1, "chunk_cache": 2**20, "fill_value": False}
_TRIAL_BYTES = 2**22  # more than HDF5 leaves unwritten when it runs out of room


def netcdf_library() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # as NumPy itself does
        return require("netCDF4", extra="data", purpose="writing NetCDF")


def write_netcdf(cube: Cube, path: Path) -> Generator[int, None, None]:
    """Yield the number of rows written: at the start, and after each block."""
    try:
        with isolated(partial(_created, replace(cube, blocks=()), path)) as add:
            yield 0
            for placed in cube.placed():
                add(placed)
                yield (placed.items.stop - 1) * cube.sizes.get("time", 1) + placed.times.stop
    except (OSError, RuntimeError) as error:
        in_library = isinstance(error, OSError) or str(error).startswith("NetCDF")
        if isinstance(error, Error) or not in_library:
            raise
        _require_room(path)
        if isinstance(error, OSError):
            raise
        raise OSError(f"{error}; is the disk full?") from error


def _require_room(path: Path) -> None:
    """The library calls a full disk "Permission denied" or "HDF error", so ask the system."""
    try:
        with path.open("ab") as file:
            file.write(os.urandom(_TRIAL_BYTES))  # a file system may compress zeros
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
    finally:
        with suppress(OSError):  # a file that HDF5 failed to close keeps its room once deleted
            os.truncate(path, 0)


@contextmanager
def _created(cube: Cube, path: Path) -> Iterator[Callable[[Placed], None]]:
    """Gives the function that adds a block. All the calls of the library are made within it."""
    file = netcdf_library().Dataset(path, "w")
    try:
        file.setncatts(stored(cube.metadata))
        _add_coordinates(file, cube)
        _add_dates(file, cube)
        file.sync()
        yield partial(_add_block, file, cube)
    except BaseException as trouble:
        with suppress(RuntimeError, OSError):
            file.close()
        if isinstance(trouble, PEER_GONE):
            path.unlink(missing_ok=True)  # nobody else is left to do it
        raise
    file.close()


def _add_block(file: Any, cube: Cube, placed: Placed) -> None:
    for variable, values in zip(cube.variables, placed.block, strict=True):
        if not (placed.items.start or placed.times.start):
            _add_variable(file, cube, variable, values.dtype)
        _store(file.variables[variable.name], cube.sizes_of(variable), placed, values)
    _number_items(file, cube, placed.items)
    file.sync()


def _add_coordinates(file: Any, cube: Cube) -> None:
    for name, (dimension, values) in coordinates(cube).items():
        if name == dimension:
            file.createDimension(name, len(values))
        if isinstance(values, range):  # filled in block by block, since it can be very long
            chunk = [min(len(values), _NUMBERS_IN_A_CHUNK)]
            file.createVariable(name, "i8", (dimension,), chunksizes=chunk, **_STORAGE)
        elif isinstance(values, EvenTimes):
            times = file.createVariable(name, "f8", (dimension,))
            for at in range(0, len(values), _NUMBERS_IN_A_CHUNK):
                times[at : at + _NUMBERS_IN_A_CHUNK] = values[at : at + _NUMBERS_IN_A_CHUNK]
        elif values.dtype.kind == "U":
            file.createVariable(name, str, (dimension,))[:] = values.astype(object)
        else:
            file.createVariable(name, values.dtype, (dimension,))[:] = values


def _add_dates(file: Any, cube: Cube) -> None:
    """As the CF conventions have them, which xarray and R's readers turn back into dates."""
    if cube.dating is None or cube.times is None:
        return
    dates = file.createVariable(cube.axis_name("date"), "i8", (cube.axis_name("time"),))
    unit = "days" if cube.dating.whole_days else "milliseconds"
    dates.units, dates.calendar = f"{unit} since {cube.dating.calendar}", "proleptic_gregorian"
    for at in range(0, len(cube.times), _NUMBERS_IN_A_CHUNK):
        part = slice(at, at + _NUMBERS_IN_A_CHUNK)
        elapsed = cube.dating.dates(cube.times[part]) - np.datetime64(cube.dating.calendar)
        dates[part] = elapsed.astype(np.int64)


def _number_items(file: Any, cube: Cube, items: range) -> None:
    first, stop, runs = items.start, items.stop, cube.runs or 1
    reached = {"set": (first // runs, (stop - 1) // runs + 1), "run": (first, min(stop, runs))}
    for axis, (start, end) in reached.items():
        if axis in cube.sizes and start < end:
            file.variables[cube.axis_name(axis)][start:end] = np.arange(start, end)


def _add_variable(file: Any, cube: Cube, variable: Variable, kind: Any) -> None:
    chunk: list[int] = []
    for size in reversed([*cube.sizes_of(variable).values(), *variable.shape]):
        chunk.insert(0, min(size, max(1, _NUMBERS_IN_A_CHUNK // math.prod(chunk))))
    dimensions = dimension_names(cube, variable)
    created = file.createVariable(variable.name, kind, dimensions, chunksizes=chunk, **_STORAGE)
    dated = [cube.axis_name("date")] if cube.dating and variable.timed else []
    if cube.sweep or dated:
        created.coordinates = " ".join([*cube.sweep, *dated])


def _store(target: Any, sizes: dict[str, int], placed: Placed, values: Any) -> None:
    """Items are numbered through the sets and their runs, so a block is up to three boxes."""
    leading = [size for axis, size in sizes.items() if axis != "time"]
    first, times = placed.items.start, [placed.times] * ("time" in sizes)
    strata, values = target.shape[len(sizes) :], values if times else values[:, 0]
    values = values.reshape(*values.shape[: 1 + len(times)], *strata)
    if len(leading) < 2:
        items = [slice(first, placed.items.stop)] * len(leading)
        target[*items, *times, ...] = values if leading else values[0]
        return
    runs = leading[1]
    while len(values):
        at, run = divmod(first, runs)
        sets, length = max(1, 0 if run else len(values) // runs), min(runs - run, len(values))
        box = values[: sets * length].reshape(sets, length, *values.shape[1:])
        target[at : at + sets, run : run + length, *times] = box
        first, values = first + sets * length, values[sets * length :]
