"""NetCDF, a block at a time. Opened with xarray, the file is the Dataset of `to_xarray`."""

import math
import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._core.extras import require
from scm_dsl._formats.labelled import coordinates, dimension_names
from scm_dsl._formats.layouts import Cube, Variable, stored

_NUMBERS_IN_A_CHUNK = 2**15  # HDF5 compresses each chunk whole
# The default cache is many megabytes for each variable.
_STORAGE = {"compression": "zlib", "complevel": 1, "chunk_cache": 2**20, "fill_value": False}


def netcdf_library() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # as NumPy itself does
        return require("netCDF4", extra="data", purpose="writing NetCDF")


def write_netcdf(cube: Cube, path: Path) -> Generator[int, None, None]:
    """Yield the number of rows written: at the start, and after each block."""
    with netcdf_library().Dataset(path, "w") as file:
        file.setncatts(stored(cube.metadata))
        _add_coordinates(file, cube)
        file.sync()
        yield 0
        done = 0
        for block in cube.blocks:
            for variable, values in zip(cube.variables, block, strict=True):
                if not done:
                    _add_variable(file, cube, variable, values.dtype)
                _store(file.variables[variable.name], cube, done, values)
            _number_items(file, cube, done, done + len(block[0]))
            file.sync()
            done += len(block[0])
            yield done * cube.sizes.get("time", 1)


def _add_coordinates(file: Any, cube: Cube) -> None:
    for name, (dimension, values) in coordinates(cube).items():
        if name == dimension:
            file.createDimension(name, len(values))
        if isinstance(values, range):  # filled in block by block, since it can be very long
            chunk = [min(len(values), _NUMBERS_IN_A_CHUNK)]
            file.createVariable(name, "i8", (dimension,), chunksizes=chunk, **_STORAGE)
        elif values.dtype.kind == "U":
            file.createVariable(name, str, (dimension,))[:] = values.astype(object)
        else:
            file.createVariable(name, values.dtype, (dimension,))[:] = values


def _number_items(file: Any, cube: Cube, first: int, stop: int) -> None:
    runs = cube.runs or 1
    reached = {"set": (first // runs, (stop - 1) // runs + 1), "run": (first, min(stop, runs))}
    for axis, (start, end) in reached.items():
        if axis in cube.sizes and start < end:
            file.variables[cube.axis_name(axis)][start:end] = np.arange(start, end)


def _add_variable(file: Any, cube: Cube, variable: Variable, kind: Any) -> None:
    chunk: list[int] = []
    for size in reversed([*cube.sizes.values(), *variable.shape]):
        chunk.insert(0, min(size, max(1, _NUMBERS_IN_A_CHUNK // math.prod(chunk))))
    dimensions = dimension_names(cube, variable)
    created = file.createVariable(variable.name, kind, dimensions, chunksizes=chunk, **_STORAGE)
    if cube.sweep:
        created.coordinates = " ".join(cube.sweep)


def _store(target: Any, cube: Cube, first: int, values: Any) -> None:
    """Items are numbered through the sets and their runs, so a block is up to three boxes."""
    leading = [size for axis, size in cube.sizes.items() if axis != "time"]
    values = values.reshape(len(values), *target.shape[len(leading) :])
    if len(leading) < 2:
        target[slice(first, first + len(values)) if leading else ...] = (
            values if leading else values[0]
        )
        return
    runs = leading[1]
    while len(values):
        at, run = divmod(first, runs)
        sets, length = max(1, 0 if run else len(values) // runs), min(runs - run, len(values))
        box = values[: sets * length].reshape(sets, length, *values.shape[1:])
        target[at : at + sets, run : run + length] = box
        first, values = first + sets * length, values[sets * length :]
