"""Subroutines and jump tables, for kernels that are driven by data."""

from collections.abc import Callable, Iterator

from llvmlite import ir

from scm_dsl._runtime.simd.lanes import WORD, Lanes, Trace
from scm_dsl._runtime.simd.memory import Memory


def keep_loops_rolled() -> None:
    """In the function being compiled. Unrolling slows short loops, and slows compiling."""
    Trace.builder.function.attributes.add("optsize")


def call_once_compiled(body: Callable[..., None], *arguments: Memory | Lanes) -> None:
    """Call `body`, whose code the kernel holds once however many calls there are."""
    caller, name = Trace.builder, f"subroutine_{body.__name__}"
    values = [each.pointer if isinstance(each, Memory) else each.ir for each in arguments]
    if name not in caller.module.globals:
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        function = ir.Function(caller.module, kind, name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        Trace.builder = ir.IRBuilder(function.append_basic_block())
        keep_loops_rolled()
        pairs = zip(arguments, function.args, strict=True)
        body(
            *(
                Memory(new, old.element) if isinstance(old, Memory) else Lanes(new)
                for old, new in pairs
            )
        )
        Trace.builder.ret_void()
        Trace.builder = caller
    caller.call(caller.module.globals[name], values)


def cases(choice: Lanes, count: int) -> Iterator[int]:
    """The body is compiled for each number under `count`, and runs for the one that is chosen."""
    builder = Trace.builder
    after = builder.append_basic_block()
    table = builder.switch(choice.ir, after)
    for number in range(count):
        table.add_case(ir.Constant(WORD, number), block := builder.append_basic_block())
        builder.position_at_end(block)
        yield number
        builder.branch(after)
    builder.position_at_end(after)
