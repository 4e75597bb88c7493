"""What a kernel reads and writes: flat arrays, constant tables, and rows of lanes."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from typing import Any, Self

import numpy as np
from llvmlite import ir

from scm_dsl._runtime.simd.control import Cell, loop, when
from scm_dsl._runtime.simd.lanes import (
    REAL,
    WORD,
    Lanes,
    Operand,
    Trace,
    call_llvm,
    lanes_type,
    spread,
)


@dataclass(frozen=True)
class Memory:
    """A flat array of floats or words. Nothing checks an index."""

    pointer: Any
    element: Any

    def address(self, index: Operand, kind: Any) -> Any:
        start = Trace.builder.gep(self.pointer, [spread(index, WORD, 1).ir], inbounds=True)
        return Trace.builder.bitcast(start, kind.as_pointer())

    def __getitem__(self, index: Operand) -> Lanes:
        return Lanes(Trace.builder.load(self.address(index, self.element)))

    def __setitem__(self, index: Operand, value: Operand) -> None:
        Trace.builder.store(spread(value, self.element, 1).ir, self.address(index, self.element))

    def prefetch(self, index: Operand) -> None:
        """Start to fetch a cache line that will be written. It is harmless out of bounds."""
        start = Trace.builder.gep(self.pointer, [spread(index, WORD, 1).ir])
        address = Trace.builder.bitcast(start, ir.IntType(8).as_pointer())
        for_writing, nearest_cache, data = (ir.Constant(ir.IntType(32), n) for n in (1, 3, 1))
        call_llvm("llvm.prefetch.p0", ir.VoidType(), address, for_writing, nearest_cache, data)

    def fetch_and_add(self, index: int, amount: Lanes) -> Lanes:
        """Add in one step that other threads cannot interrupt, and return the old value."""
        address = self.address(index, WORD)
        return Lanes(Trace.builder.atomic_rmw("add", address, amount.ir, "monotonic"))


def _compiled_in(data: bytes, element: Any) -> Memory:
    module, name = Trace.builder.module, f"table_{hashlib.sha256(data).hexdigest()}"
    if name not in module.globals:
        kind = ir.ArrayType(ir.IntType(8), len(data))
        table = ir.GlobalVariable(module, kind, name)
        table.initializer = ir.Constant(kind, bytearray(data))
        table.global_constant, table.linkage, table.align = True, "internal", 8
    return Memory(module.globals[name].bitcast(element.as_pointer()), element)


def real_table(values: Iterable[float]) -> Memory:
    """Floats that are compiled into the kernel."""
    return _compiled_in(np.fromiter(values, float).tobytes(), REAL)


class IntegerTable:
    """Integers that are compiled into the kernel."""

    def __init__(self, values: Iterable[int]) -> None:
        self._memory = _compiled_in(np.fromiter(values, np.int32).tobytes(), ir.IntType(32))

    def __getitem__(self, index: Operand) -> Lanes:
        return Lanes(Trace.builder.sext(self._memory[index].ir, WORD))


class IntegerLists:
    """Lists of integers, of any lengths, that are compiled into the kernel."""

    def __init__(self, lists: Sequence[Sequence[int]]) -> None:
        self._starts = IntegerTable(accumulate(map(len, lists), initial=0))
        self.items = IntegerTable(chain.from_iterable(lists))

    def span(self, index: Operand) -> tuple[Lanes, Lanes]:
        """Where one list starts and stops in `items`."""
        return self._starts[index], self._starts[index + 1]

    def each(self, index: Operand) -> Iterator[Lanes]:
        for at in loop(*self.span(index)):
            yield self.items[at]

    def pairs(self, index: Operand) -> Iterator[tuple[Lanes, Lanes]]:
        """Loop over one list, two items at a time."""
        start, stop = self.span(index)
        for at in loop(start >> 1, stop >> 1):
            yield self.items[2 * at], self.items[2 * at + 1]


@dataclass
class Rows:
    """`width` neighbouring lanes of a workspace that has one row for each quantity."""

    memory: Memory
    lanes_in_a_row: Operand
    first_lane: Operand
    width: int
    element: Any = REAL
    first_row: int = 0

    def _address(self, row: Operand) -> Any:
        index = (self.first_row + row) * self.lanes_in_a_row + self.first_lane
        return self.memory.address(index, lanes_type(self.element, self.width))

    def __getitem__(self, row: Operand) -> Lanes:
        return Lanes(Trace.builder.load(self._address(row), align=8))

    def __setitem__(self, row: Operand, value: Operand) -> None:
        Trace.builder.store(spread(value, self.element, self.width).ir, self._address(row), align=8)

    @property
    def words(self) -> "Rows":
        """The same rows, holding integers."""
        return replace(self, element=WORD)

    def one_lane(self, lane: Operand) -> Self:
        return replace(self, first_lane=self.first_lane + lane, width=1)

    def filled(self, value: Operand) -> Lanes:
        return spread(value, self.element, self.width)

    def gather(self, rows: Lanes) -> Lanes:
        """Read its own row in each lane. For runs that keep in step, that is one load."""
        if self.width == 1:
            return self[rows]
        found = Cell(self[rows.lane(0)])
        with when(rows != rows.lane(0)):
            result = self.filled(0).ir
            for lane in range(self.width):
                value = self.one_lane(lane)[rows.lane(lane)]
                result = Trace.builder.insert_element(result, value.ir, ir.Constant(WORD, lane))
            found.set(Lanes(result))
        return found.value
