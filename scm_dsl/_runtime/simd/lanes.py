"""Numbers that hold one run in each SIMD lane.

A function of `Lanes` runs once, while Numba compiles a kernel: each operator appends one vector
instruction. So vectorisation never rests on an optimiser's mood, no operation is reordered or
fused unless asked, and plain Python `if` and `for` specialise a kernel to its model at no cost.
"""

import struct
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from llvmlite import ir

REAL, WORD, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


class Trace:
    """The kernel being compiled. Numba's compiler lock admits one at a time."""

    builder: ClassVar[Any] = None
    leave: ClassVar[Callable[["Operand"], None]]
    """Return from the kernel with a status."""


def _operator(
    real: str, word: str, *, swap: bool = False
) -> Callable[["Lanes", "Operand"], "Lanes"]:
    def apply(self: "Lanes", other: "Operand") -> "Lanes":
        a, b = matched(other, self) if swap else matched(self, other)
        return Lanes(getattr(Trace.builder, real if a.element == REAL else word)(a.ir, b.ir))

    return apply


def _comparison(sign: str) -> Callable[["Lanes", "Operand"], "Lanes"]:
    def apply(self: "Lanes", other: "Operand") -> "Lanes":
        a, b = matched(self, other)
        if a.element != REAL:
            return Lanes(Trace.builder.icmp_signed(sign, a.ir, b.ir))
        if sign == "!=":  # the one comparison that is true of NaN
            return Lanes(Trace.builder.fcmp_unordered(sign, a.ir, b.ir))
        return Lanes(Trace.builder.fcmp_ordered(sign, a.ir, b.ir))

    return apply


class Lanes:
    """Floats, 64-bit words or truth values: one for each lane, or one shared by all."""

    def __init__(self, value: Any) -> None:
        self.ir = value
        is_vector = isinstance(value.type, ir.VectorType)
        self.width: int = value.type.count if is_vector else 1
        self.element = value.type.element if is_vector else value.type

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", swap=True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swap=True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", swap=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", swap=True)
    __floordiv__ = _operator("", "udiv")
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rlshift__ = _operator("", "shl"), _operator("", "shl", swap=True)
    __rshift__ = _operator("", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Lanes":
        return Lanes(Trace.builder.fneg(self.ir))

    def __invert__(self) -> "Lanes":
        return self ^ -1

    def __abs__(self) -> "Lanes":
        return instruction("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("lanes have no value until the kernel runs: use where() or when()")

    def _cast(self, how: str, element: Any) -> "Lanes":
        return Lanes(getattr(Trace.builder, how)(self.ir, lanes_type(element, self.width)))

    def as_word(self) -> "Lanes":
        """The same bits, read as an integer."""
        return self._cast("bitcast", WORD)

    def as_real(self) -> "Lanes":
        """The same bits, read as a float."""
        return self._cast("bitcast", REAL)

    def to_integer(self) -> "Lanes":
        return self._cast("fptosi", WORD)

    def to_real(self) -> "Lanes":
        return self._cast("sitofp", REAL)

    def bits(self) -> "Lanes":
        """Truth values as one word, with bit `i` for lane `i`."""
        packed = Trace.builder.bitcast(self.ir, ir.IntType(self.width))
        return Lanes(Trace.builder.zext(packed, WORD))

    def lane(self, index: "Operand") -> "Lanes":
        if self.width == 1:
            return self
        return Lanes(Trace.builder.extract_element(self.ir, spread(index, WORD, 1).ir))

    def with_lane(self, index: "Lanes", value: "Lanes") -> "Lanes":
        if self.width == 1:
            return value
        return where(lane_constants(range(self.width)) == index, value, self)


Operand = Lanes | float


def lanes_type(element: Any, width: int) -> Any:
    return element if width == 1 else ir.VectorType(element, width)


def spread(value: Operand, element: Any, width: int) -> Lanes:
    """`value` in every one of `width` lanes."""
    kind = lanes_type(element, width)
    if not isinstance(value, Lanes):
        if element == REAL:
            return Lanes(ir.Constant(kind, float(value)))
        return Lanes(ir.Constant(kind, int(value) % 2**element.width))
    if element == REAL and value.element == WORD:
        value = value.to_real()
    if value.width == width:
        return value
    blank, index = ir.Constant(kind, ir.Undefined), ir.IntType(32)
    first = Trace.builder.insert_element(blank, value.ir, ir.Constant(index, 0))
    zeros = ir.Constant(ir.VectorType(index, width), None)
    return Lanes(Trace.builder.shuffle_vector(first, blank, zeros))


def lane_constants(values: Iterable[float]) -> Lanes:
    """A constant of its own in each of two or more lanes."""
    floats = [float(value) for value in values]
    return Lanes(ir.Constant(ir.VectorType(REAL, len(floats)), floats))


def matched(*values: Operand, width: int = 1) -> list[Lanes]:
    """The values with one type and width. A float among them makes them all floats."""
    traced = [value for value in values if isinstance(value, Lanes)]
    width = max([width, *(value.width for value in traced)])
    if any(isinstance(v, float) or (isinstance(v, Lanes) and v.element == REAL) for v in values):
        element = REAL
    else:
        element = traced[0].element if traced else WORD
    return [spread(value, element, width) for value in values]


def call_llvm(name: str, result: Any, *args: Any) -> Any:
    module = Trace.builder.module
    function = module.globals.get(name)
    if function is None:
        function = ir.Function(module, ir.FunctionType(result, [a.type for a in args]), name)
    return Trace.builder.call(function, args)


def instruction(name: str, *operands: Operand) -> Lanes:
    """One of LLVM's floating-point operations, lane by lane."""
    return _intrinsic(name, "f64", matched(*operands))


def _intrinsic(name: str, element: str, args: list[Lanes]) -> Lanes:
    suffix = element if args[0].width == 1 else f"v{args[0].width}{element}"
    return Lanes(call_llvm(f"llvm.{name}.{suffix}", args[0].ir.type, *(arg.ir for arg in args)))


def top_bits(word: Lanes, count: int, base: float) -> Lanes:
    """The float `base`, a power of two, with the word's top `count` bits as its last bits."""
    above = struct.unpack("Q", struct.pack("d", base))[0] >> count
    args = matched(above, word, 64 - count)
    # A funnel shift is one instruction where a shift and an `or` are two.
    return _intrinsic("fshr", "i64", args).as_real()


def where(test: Lanes, yes: Operand, no: Operand) -> Lanes:
    a, b = matched(yes, no, width=test.width)
    return Lanes(Trace.builder.select(test.ir, a.ir, b.ir))


def lesser(a: Lanes, b: Operand) -> Lanes:
    """The minimum in one instruction; `b` if either is NaN."""
    return where(a < b, a, b)


def greater(a: Lanes, b: Operand) -> Lanes:
    """The maximum in one instruction; `b` if either is NaN."""
    return where(a > b, a, b)
