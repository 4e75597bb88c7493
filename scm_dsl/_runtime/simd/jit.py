"""Compiling a function of lanes with Numba, and keeping the machine code on disk.

Numba's own cache trusts file dates, raises on a damaged entry or a read-only folder, and can mix up
entries that two processes write at once. This one has a file for each kernel, named by all that
went into it, checked by a digest, and replaced in one step. Any trouble just means compiling again.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.simd.control import Cell
from scm_dsl._runtime.simd.lanes import Lanes, Operand, Trace
from scm_dsl._runtime.simd.memory import Memory
from scm_dsl._runtime.storage import fetch, store

Kernel = Callable[[tuple[Any, ...]], int]


def compile_kernel(
    body: Callable[..., Operand], example: tuple[Any, ...], *, identity: str, folder: Path | None
) -> Kernel:
    """Machine code for `body`, taking a tuple of flat arrays and numbers like `example`.

    `body` gets `Memory` for each array and `Lanes` for each number, and returns a status.
    `identity` must differ between any two bodies that do different things.
    """
    import numba
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import CPUDispatcher, cpu_target

    signature = (numba.typeof(example),)
    machine = cpu_target.target_context.codegen().magic_tuple()
    facts = (identity, __name__, str(signature), machine, numba.__version__, sys.version)
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
    traced = _as_intrinsic(body)

    def kernel(arguments: tuple[Any, ...]) -> Any:
        return traced(arguments)

    # The linker knows kernels by name, and those from the cache were named in other processes.
    kernel.__name__ = kernel.__qualname__ = f"kernel_{digest}"
    # Not `njit`, which NUMBA_DISABLE_JIT turns off: a kernel has no form that Python could run.
    flags = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
    dispatcher = CPUDispatcher(kernel, locals={}, targetoptions=flags)
    path = folder and folder / f"{digest}.kernel"
    with global_compiler_lock:
        if not (path and _load_kernel(dispatcher, path)):
            dispatcher.compile(signature)
            if path:
                _save_kernel(dispatcher.overloads[signature], path)
    dispatcher.disable_compile()
    compiled: Kernel = dispatcher
    return compiled


@cache
def register_lanes() -> int:
    """8 if Numba compiles for AVX-512, or else 4."""
    with LOCKS.preparing:
        from numba.core.registry import cpu_target

        return 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4


def _as_intrinsic(body: Callable[..., Operand]) -> Any:
    import numba
    from numba.extending import intrinsic

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        Trace.builder = builder
        arguments: list[Memory | Lanes] = []
        for index, kind in enumerate(signature.args[0]):
            value = builder.extract_value(values[0], index)
            if isinstance(kind, numba.types.Array):
                data = context.make_array(kind)(context, builder, value).data
                arguments.append(Memory(data, context.get_data_type(kind.dtype)))
            else:
                arguments.append(Lanes(value))
        status, end = Cell(0), builder.append_basic_block()

        def leave(code: Operand) -> None:
            status.set(code)
            builder.branch(end)

        Trace.leave = leave
        leave(body(*arguments))
        builder.position_at_end(end)
        return status.value.ir

    return intrinsic(lambda _context, arguments: (numba.int64(arguments), emit))


def _load_kernel(dispatcher: Any, path: Path) -> bool:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    with suppress(Exception):
        if stored := fetch(path):
            rtsys.initialize(dispatcher.targetctx)
            parts = pickle.loads(stored)
            dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *parts))
            return True
    return False


def _save_kernel(compiled: Any, path: Path) -> None:
    from numba.core.serialize import dumps

    with suppress(Exception):
        store(path, dumps(compiled._reduce()))
