"""CSV at NumPy's speed, with nothing to compile or install.

Each cell is made as a fixed number of four-byte words, with NUL where it has no character. Rows are
then plain array copies, and one pass drops the NULs. Floats get the fewest digits that read back
exactly.
"""

import csv
import io
import math
from collections.abc import Generator
from functools import cache
from gzip import GzipFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._io.writers.layouts import Block, OutputTable, extent, pieces

Words = NDArray[np.uint32]

_CELLS_AT_ONCE = 2**18  # few enough to stay in the processor's cache


def write_csv(table: OutputTable, file: IO[bytes] | GzipFile) -> Generator[int, None, None]:
    """Yield the number of rows written: at the start, and after each block.

    The header waits for the first block, so that options which are refused leave no output.
    """
    header, done = _line(list(table.names)).encode() + b"\n", 0
    yield done
    for block in table.blocks:
        for part in pieces(block, _CELLS_AT_ONCE):
            file.writelines([header, _rows(part)])
            header = b""
        done += math.prod(extent(block))
        yield done


def _line(cells: list[str]) -> str:
    """Quoted as needed. Each name starts as an identifier does, so none can be a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()


def _rows(block: Block) -> bytes:
    *others, last = block
    groups = [(group, ",") for group in (*others, last[:, :, :-1]) if group.size]
    parts = [_words(*each) for each in (*groups, (last[:, :, -1:], "\n"))]
    parts = [part.reshape(*part.shape[:2], -1) for part in parts]
    rows = np.empty((*extent(block), sum(part.shape[2] for part in parts)), np.uint32)
    at = 0
    for part in parts:
        rows[:, :, at : at + part.shape[2]] = part
        at += part.shape[2]
    return rows.tobytes().translate(None, b"\0")


def _words(values: NDArray[Any], end: str) -> Words:
    """The text of each value and then `end`, along a new last axis."""
    if values.dtype.kind not in "OM" and values.min() >= 0 and values.max() < 2**53:
        whole = values.astype(np.int64, copy=False)
        if values.dtype.kind != "f" or (whole == values).all():
            return _count_words(whole, end)
    if values.dtype.kind == "O":
        cells = values.ravel().tolist()
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        texts = [_line([cell]) if cell else "" for cell in codes]
        places = np.fromiter(map(codes.__getitem__, cells), np.intp)
    elif values.dtype.kind == "M":
        distinct, places = np.unique(values, return_inverse=True)
        texts = np.datetime_as_string(distinct).tolist()
    else:
        distinct, places = np.unique(values + 0, return_inverse=True)  # adding 0 mends -0.0
        texts = [repr(x).removesuffix(".0") if x == x else "NaN" for x in distinct.tolist()]
    return _packed([text + end for text in texts])[places.reshape(values.shape)]


def _packed(texts: list[str]) -> Words:
    encoded = np.array([text.encode() for text in texts])
    width = -(-encoded.itemsize // 4)
    return encoded.astype(f"S{4 * width}").view(np.uint32).reshape(-1, width)


def _count_words(counts: NDArray[np.int64], end: str) -> Words:
    """Three digits and `end` in the last word, and three more digits in each word before it."""
    width = -(-len(str(counts.max())) // 3)
    words = np.empty((*counts.shape, width), np.uint32)
    for at in range(width - 1, 0, -1):
        higher = counts // 1000
        words[..., at] = _digits(end)[counts - 1000 * (higher - (higher > 0))]
        counts, end = higher, ""
    words[..., 0] = _digits(end)[counts]
    return words


@cache
def _digits(end: str) -> Words:
    """0 to 999 as they start a number, and then as they follow other digits."""
    starting = [f"{n}{end}" if n or end else "" for n in range(1000)]
    return _packed([*starting, *(f"{n:03}{end}" for n in range(1000))])[:, 0]
