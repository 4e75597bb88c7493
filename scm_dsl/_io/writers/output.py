"""Writing a result to a file, a block at a time, and whole or not at all."""

import gzip
import shutil
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal

from scm_dsl._base.errors import InputError
from scm_dsl._base.extras import require
from scm_dsl._base.wording import bytes_text
from scm_dsl._io.files import is_stream, replacing, require_place, writing
from scm_dsl._io.metadata import stored
from scm_dsl._io.writers.csv_file import write_csv
from scm_dsl._io.writers.layouts import Cube, OutputTable, flat_columns
from scm_dsl._io.writers.netcdf_file import netcdf_library, write_netcdf

Kind = Literal["csv", "gzip", "parquet", "netcdf"]
RECORDING = ("parquet", "netcdf")
"""The kinds of file that record how they were made."""

_KINDS: dict[str, Kind] = {
    "": "csv", ".csv": "csv", ".txt": "csv", ".dat": "csv", ".out": "csv", ".gz": "gzip",
    ".parquet": "parquet", ".pq": "parquet", ".nc": "netcdf", ".nc4": "netcdf",
}  # fmt: skip
_arrow = partial(require, extra="data", purpose="writing Parquet")


def kind_of(path: Path) -> Kind:
    """The format that a name asks for. What cannot be written is refused before any work."""
    kind = _KINDS.get(path.suffix.lower())
    if kind is None or (kind == "gzip" and _KINDS.get(Path(path.stem).suffix.lower()) != "csv"):
        raise InputError(f"cannot write {path}: end its name in .csv, .csv.gz, .parquet or .nc")
    if kind == "parquet":
        _arrow("pyarrow.parquet")
    if kind == "netcdf":
        netcdf_library()
    require_place(path)
    return kind


def write(result: Cube | OutputTable, path: Path) -> None:
    kind = kind_of(path)
    table = result.table() if isinstance(result, Cube) else result
    if kind != "netcdf":
        with writing(path) as file, closing(_WRITERS[kind](table, file)) as steps:
            _follow(steps, table.rows, None if is_stream(path) else Path(file.name), path)
    elif isinstance(result, Cube):
        with replacing(path) as draft, closing(write_netcdf(result, draft)) as steps:
            _follow(steps, table.rows, draft, path)
    else:
        raise InputError(f"cannot write {path}: an event log goes to .csv or .parquet")


def _follow(steps: Iterator[int], rows: int, draft: Path | None, path: Path) -> None:
    """Let a writer work. The rows and bytes of its first block tell whether the rest will fit."""
    next(steps)
    empty = draft.stat().st_size if draft else 0
    first = next(steps, rows)
    if first < rows and draft:
        needed = (draft.stat().st_size - empty) * (rows - first) / first
        if needed > (free := shutil.disk_usage(draft).free):
            raise InputError(
                f"{path} would need about {bytes_text(needed)}, and its disk has {bytes_text(free)}"
                " free, so the disk would be full: ask for fewer runs, times or columns, write"
                " Parquet, or keep only a summary (--summary, or summarise in Python)"
            )
    for _ in steps:
        pass


def _write_gzip(table: OutputTable, file: BinaryIO) -> Generator[int, None, None]:
    # With no name and no date in it, the same runs compress to the same bytes.
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        yield from write_csv(table, packed)


def _write_parquet(table: OutputTable, file: BinaryIO) -> Generator[int, None, None]:
    arrow, parquet = _arrow("pyarrow"), _arrow("pyarrow.parquet")
    done, writer = 0, None
    yield done
    try:
        for block in table.blocks:
            metadata = None if writer else stored(table.metadata)
            rows = arrow.table(list(flat_columns(block)), list(table.names), metadata=metadata)
            writer = writer or parquet.ParquetWriter(file, rows.schema, compression="zstd")
            writer.write_table(rows)
            file.flush()
            done += len(rows)
            yield done
    except BaseException:
        with suppress(Exception):  # the first trouble is the one to report
            if writer:
                writer.close()
        raise
    if writer:
        writer.close()


_WRITERS = {"csv": write_csv, "gzip": _write_gzip, "parquet": _write_parquet}
