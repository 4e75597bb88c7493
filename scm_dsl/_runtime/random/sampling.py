"""Drawing from a distribution over NumPy arrays, in a kernel that knows of no model."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike, NDArray

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.random.distributions import Draw
from scm_dsl._runtime.random.streams import STREAM_ROWS, seed_stream
from scm_dsl._runtime.simd.control import loop
from scm_dsl._runtime.simd.jit import Kernel, compile_kernel
from scm_dsl._runtime.simd.lanes import REAL, WORD, Lanes, Trace
from scm_dsl._runtime.simd.memory import Memory, Rows

_SAMPLE_WIDTH = 8
_SAMPLES_AT_ONCE = 2**14  # so that the table stays in the processor's cache, and Ctrl-C is seen
_TABLE_ROWS = STREAM_ROWS + 1  # the streams and their numbers; the arguments follow


def sample(
    draw: Draw,
    key: NDArray[np.int64],
    streams: ArrayLike,
    *arguments: ArrayLike,
    folder: Path | None,
) -> Floats:
    """One draw from the start of each numbered stream, or NaN where its arguments are not allowed.

    `streams` and the arguments are broadcast together. The kernel is kept in `folder`.
    """
    numbers, *values = np.broadcast_arrays(streams, *(np.asarray(a, float) for a in arguments))
    kernel, drawn = _sampling_kernel(draw, len(values), folder), np.empty(numbers.size)
    table = np.zeros((_TABLE_ROWS + len(values), _SAMPLES_AT_ONCE))
    for first in range(0, drawn.size, _SAMPLES_AT_ONCE):
        part, count = slice(first, first + _SAMPLES_AT_ONCE), drawn.size - first
        count = min(count, _SAMPLES_AT_ONCE)
        table.view(np.int64)[STREAM_ROWS, :count] = numbers.flat[part]
        table[_TABLE_ROWS:, :count] = [value.flat[part] for value in values]
        kernel((table.reshape(-1), key, count))
        drawn[part] = table[0, :count]
    return drawn.reshape(numbers.shape)


def _fill_table(draw: Draw, n_arguments: int, table: Memory, key: Memory, count: Lanes) -> int:
    """The draws replace the table's first row."""
    for pack in loop(0, (count + _SAMPLE_WIDTH - 1) // _SAMPLE_WIDTH):
        x = Rows(table, _SAMPLES_AT_ONCE, pack * _SAMPLE_WIDTH, _SAMPLE_WIDTH)
        seed_stream(x, key, x.words[STREAM_ROWS])
        arguments = [x[_TABLE_ROWS + at] for at in range(n_arguments)]
        x[0] = draw(x, x.filled(0.0) == 0.0, *arguments)
    return 0


@cache
def _sampling_kernel(draw: Draw, n_arguments: int, folder: Path | None) -> Kernel:
    body, example = partial(_fill_table, draw, n_arguments), (np.empty(0), np.empty(0, np.int64), 0)
    with LOCKS.preparing:
        return compile_kernel(body, example, identity=_instructions_of(body), folder=folder)


def _instructions_of(body: Callable[[Memory, Memory, Lanes], int]) -> str:
    """They name the kernel, which therefore outlasts every edit that leaves them as they are."""
    from numba.core.compiler_lock import global_compiler_lock

    kind = ir.FunctionType(WORD, [REAL.as_pointer(), WORD.as_pointer(), WORD])
    function = ir.Function(ir.Module(), kind, "sample")
    table, key, count = function.args
    with global_compiler_lock:
        Trace.builder = ir.IRBuilder(function.append_basic_block())
        body(Memory(table, REAL), Memory(key, WORD), Lanes(count))
    return str(function)
