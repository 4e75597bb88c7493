"""The last output of the runs in a Parquet or NetCDF file of ours, without reading the rest."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.extras import require
from scm_dsl._io.isolation import isolated
from scm_dsl._io.metadata import recorded
from scm_dsl._io.text import read_start
from scm_dsl._io.writers.netcdf_file import netcdf_library

_NUMBERS_AT_ONCE = 2**21
_CACHE_BYTES = 2**20  # a few of our chunks
_NOT_PATHS = {"summary": "a summary", "per-run": "each run's outcome", "events": "an event log"}
_WRITE_PATHS = "write the paths to a .parquet or .nc file (simulate_to, save, or run -o)"


class LastOutput(NamedTuple):
    """Each column has a row for each run, set by set."""

    metadata: Mapping[str, Any]
    time: float
    sets: int
    columns: dict[str, Any]


def last_output(path: Path) -> LastOutput:
    start = read_start(path)
    if start == b"PAR1":
        return _of_parquet(path)
    if not start.startswith((b"\x89HDF", b"CDF")):
        raise InputError(
            f"cannot resume {path}: it is not Parquet or NetCDF, and CSV does not record the"
            f" method, the overrides or the whole state: {_WRITE_PATHS}"
        )
    require("xarray", extra="data", purpose="reading NetCDF")
    require("netCDF4", extra="data", purpose="reading NetCDF")
    session: Any = partial(nullcontext, _of_netcdf)
    with _if_damaged(path, ValueError, RuntimeError), isolated(session) as read:
        found: LastOutput = read(path)
    return found


@contextmanager
def _if_damaged(path: Path, *errors: type[Exception]) -> Iterator[None]:
    caught: tuple[type[Exception], ...] = (OSError, *errors)
    try:
        yield
    except InputError:
        raise
    except caught as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot resume {path}: it is damaged or cut short: {reason}") from error


def _record(source: Any, path: Path) -> Mapping[str, Any]:
    metadata = recorded(source, str(path))
    if not metadata:
        raise InputError(f"cannot resume {path}: it has no record of its runs: {_WRITE_PATHS}")
    if (content := str(metadata.get("content"))) != "paths":
        holds = _NOT_PATHS.get(content, "no paths")
        raise InputError(f"cannot resume {path}: it holds {holds}: {_WRITE_PATHS}")
    if not isinstance(metadata.get("sweep"), list):
        raise InputError(f"{path}: its scm_dsl metadata is damaged")
    return metadata


def _axes(names: Collection[str], metadata: Mapping[str, Any], path: Path) -> list[str]:
    """The names of the set if there is a sweep, the run and the time. Ours come first."""
    swept, found = metadata["sweep"], []
    for axis in ("set", "run", "time")[not swept :]:
        found += [name for name in names if name.rstrip("_") == axis and name not in swept][:1]
        if not found or found[-1].rstrip("_") != axis:
            raise InputError(f"cannot resume {path}: it has no {axis} column or dimension")
    return found


def _of_parquet(path: Path) -> LastOutput:
    arrow = require("pyarrow", extra="data", purpose="reading Parquet")
    parquet = require("pyarrow.parquet", extra="data", purpose="reading Parquet")
    with _if_damaged(path, arrow.ArrowException), parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        metadata = _record(schema.empty_table(), path)
        *items, time = _axes(schema.names, metadata, path)
        names = [each.name for each in schema if _is_numeric(arrow, each.type)]
        if not (file.metadata.num_rows and {*items, time} <= set(names)):
            raise InputError(f"cannot resume {path}: it has no numbered runs and times")
        last, parts = -np.inf, list[Any]()
        size = max(1, _NUMBERS_AT_ONCE // len(names))
        for group in range(file.num_row_groups):  # the reader would otherwise fetch far ahead
            for batch in file.iter_batches(size, [group], names):
                times = batch[time].to_numpy(zero_copy_only=False)
                if (latest := np.fmax.reduce(times)) > last:
                    last, parts = latest, []
                parts.append(batch.filter(arrow.array(times == last)))
        table = arrow.Table.from_batches(parts)
    columns = {name: table[name].to_numpy().astype(float) for name in names}
    sets, order = _in_order([columns[name] for name in items], path)
    return LastOutput(metadata, float(last), sets, {n: each[order] for n, each in columns.items()})


def _is_numeric(arrow: Any, kind: Any) -> bool:
    return bool(arrow.types.is_integer(kind) or arrow.types.is_floating(kind))


def _in_order(numbers: list[Any], path: Path) -> tuple[int, Any]:
    """How many sets there are, and the order of the rows. A user may have sorted or cut them."""
    order = np.lexsort(numbers[::-1])
    repeated = (np.diff(np.array(numbers)[:, order]) == 0).all(axis=0).any()
    sizes = np.unique(numbers[0], return_counts=True)[1] if len(numbers) > 1 else [len(order)]
    if repeated or min(sizes) != max(sizes) or not len(order):
        raise InputError(
            f"cannot resume {path}: its last output needs one row for each run, and as many runs"
            " in every set"
        )
    return len(sizes), order


@contextmanager
def _small_cache() -> Iterator[None]:
    """The library's own is many megabytes for each variable, and no chunk is read twice."""
    library = netcdf_library()
    usual = library.get_chunk_cache()
    library.set_chunk_cache(_CACHE_BYTES)
    try:
        yield
    finally:
        library.set_chunk_cache(*usual)


def _of_netcdf(path: Path) -> LastOutput:
    import xarray

    plain: Any = {"engine": "netcdf4", "decode_times": False, "decode_timedelta": False}
    with _small_cache(), xarray.open_dataset(path.resolve(), **plain) as data:
        metadata = _record(data, path)
        *items, time = _axes([str(name) for name in data.sizes], metadata, path)
        if not (time in data.coords and all(data.sizes.values())):
            raise InputError(f"cannot resume {path}: it has no numbered runs and times")
        last: Any = data.isel({time: int(data[time].values.argmax())})
        sizes, columns = {name: data.sizes[name] for name in items}, dict[str, Any]()
        for name, variable in last.variables.items():
            if variable.dtype.kind in "iuf" and not set(items).isdisjoint(variable.dims):
                strata = {each: data.sizes[each] for each in variable.dims if each not in items}
                values = variable.load().set_dims(sizes | strata).values.astype(float)
                headings = _headings(str(name), (data[each].values.tolist() for each in strata))
                columns.update(zip(headings, values.reshape(-1, len(headings)).T, strict=True))
        sets = sizes[items[0]] if len(items) > 1 else 1
        return LastOutput(metadata, float(last[time]), sets, columns)


def _headings(name: str, labels: Iterable[list[Any]]) -> list[str]:
    """Those of a table: the strata go within `S`, `drawn(beta)` or `cumulative(death[S])`."""
    strata = [",".join(map(str, each)) for each in product(*labels)]
    if strata == [""]:
        return [name]
    front = name.rstrip(")")
    opening = front[:-1] + "," if front.endswith("]") else front + "["
    return [f"{opening}{each}]{name[len(front) :]}" for each in strata]
