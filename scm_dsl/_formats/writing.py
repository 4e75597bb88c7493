"""Writing a result to a file, a block at a time, and whole or not at all."""

import gzip
import shutil
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from scm_dsl._core.errors import Error, InputError
from scm_dsl._core.extras import require
from scm_dsl._core.files import replacing
from scm_dsl._formats.layouts import Cube, Table, flat_columns, stored
from scm_dsl._formats.writing_csv import write_csv
from scm_dsl._formats.writing_netcdf import netcdf_library, write_netcdf

Kind = Literal["csv", "gzip", "parquet", "netcdf"]

_KINDS: dict[str, Kind] = {
    "": "csv", ".csv": "csv", ".txt": "csv", ".dat": "csv", ".out": "csv", ".gz": "gzip",
    ".parquet": "parquet", ".pq": "parquet", ".nc": "netcdf", ".nc4": "netcdf",
}  # fmt: skip


def kind_of(path: Path) -> Kind:
    """The format that a name asks for. What cannot be written is refused before any work."""
    kind = _KINDS.get(path.suffix.lower())
    if kind is None or (kind == "gzip" and _KINDS.get(Path(path.stem).suffix.lower()) != "csv"):
        raise InputError(f"cannot write {path}: end its name in .csv, .csv.gz, .parquet or .nc")
    if kind == "parquet":
        _arrow()
    if kind == "netcdf":
        netcdf_library()
    require_place(path)
    return kind


def require_place(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write(result: Cube | Table, path: Path) -> None:
    kind = kind_of(path)
    table = result.table() if isinstance(result, Cube) else result
    with replacing(path) as draft:
        if kind == "parquet":
            steps = _write_parquet(table, draft)
        elif kind != "netcdf":
            steps = _write_csv(table, draft, compressed=kind == "gzip")
        elif isinstance(result, Cube):
            steps = write_netcdf(result, draft)
        else:
            raise InputError(f"cannot write {path}: an event log goes to .csv or .parquet")
        try:
            with closing(steps):
                _follow(steps, table.rows, draft, path)
        except RuntimeError as error:
            if isinstance(error, Error) or not str(error).startswith("NetCDF"):
                raise
            raise InputError(f"cannot write {path}: {error}; is the disk full?") from error


def _follow(steps: Iterator[int], rows: int, draft: Path, path: Path) -> None:
    """Let a writer work. The rows and bytes of its first block tell whether the rest will fit."""
    next(steps)
    empty = draft.stat().st_size
    first = next(steps, rows)
    if first < rows and draft != path:
        needed = (draft.stat().st_size - empty) * (rows - first) / first
        if needed > (free := shutil.disk_usage(draft.parent).free):
            raise InputError(
                f"{path} would need about {needed / 1e9:,.1f} GB, and its disk has"
                f" {free / 1e9:,.1f} GB free: ask for fewer runs, times or columns, write Parquet,"
                " or keep only a summary (--summary, or summarise in Python)"
            )
    for _ in steps:
        pass


def _write_csv(table: Table, path: Path, *, compressed: bool) -> Generator[int, None, None]:
    # With no name and no date in it, the same runs compress to the same bytes.
    with (
        path.open("wb") as raw,
        gzip.GzipFile("", "wb", 1, raw, mtime=0) if compressed else raw as file,
    ):
        yield from write_csv(table, file)


def _write_parquet(table: Table, path: Path) -> Generator[int, None, None]:
    arrow, parquet = _arrow()
    with path.open("wb", buffering=0) as file:
        done, writer = 0, None
        yield done
        try:
            for block in table.blocks:
                columns = list(flat_columns(block))
                rows = arrow.table(columns, list(table.names), metadata=stored(table.metadata))
                writer = writer or parquet.ParquetWriter(file, rows.schema, compression="zstd")
                writer.write_table(rows)
                done += len(rows)
                yield done
        finally:
            if writer:
                writer.close()


def _arrow() -> tuple[Any, Any]:
    arrow, parquet = (
        require(name, extra="data", purpose="writing Parquet")
        for name in ("pyarrow", "pyarrow.parquet")
    )
    return arrow, parquet
