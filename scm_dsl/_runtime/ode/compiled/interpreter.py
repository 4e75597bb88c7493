"""Running a tape's program in the ODE kernel.

Code is in records of four words. A heading gives an operation and where its records end; each of
those gives the row of a result and the rows of up to three arguments. So the jump to an operation
is shared by all its records, as the cost of decoding one is by all the lanes.
"""

from collections.abc import Callable

from scm_dsl._runtime.ode.compiled.space import ODE_LANES, OdeSpace
from scm_dsl._runtime.simd.calls import call_once_compiled, cases
from scm_dsl._runtime.simd.control import Cell, loop, while_any
from scm_dsl._runtime.simd.lanes import Lanes, instruction, where
from scm_dsl._runtime.simd.maths import (
    atan,
    ceil,
    cos,
    exp,
    floor,
    fma,
    log,
    maximum,
    minimum,
    power,
    sin,
    sqrt,
    tanh,
)
from scm_dsl._runtime.simd.memory import Memory, Rows


def _row_reached(x: Rows, time: Lanes, first: Lanes, count: Lanes) -> Lanes:
    """Of a table's times, which are two rows apart: the last at or before `time`, or the first."""
    row, left = Cell(first), Cell(count)
    for _ in while_any(lambda: left.value > 1.0):
        half = floor(0.5 * left.value)
        middle = row.value + 2.0 * half
        row.set(where(x.gather(middle.to_integer()) <= time, middle, row.value))
        left.set(left.value - half)
    return row.value


# By NumPy's names, where it has them. A truth value is 1 or 0.
OPERATIONS: dict[str, Callable[[Rows, Lanes, Lanes, Lanes], Lanes]] = {
    "add": lambda _, a, b, _c: a + b,
    "subtract": lambda _, a, b, _c: a - b,
    "multiply": lambda _, a, b, _c: a * b,
    "add product": lambda _, a, b, c: a + b * c,
    "divide": lambda _, a, b, _c: a / b,
    "power": lambda _, a, b, _c: power(a, b),
    "minimum": lambda _, a, b, _c: minimum(a, b),
    "maximum": lambda _, a, b, _c: maximum(a, b),
    "less": lambda _, a, b, _c: where(a < b, 1.0, 0.0),
    "less_equal": lambda _, a, b, _c: where(a <= b, 1.0, 0.0),
    "equal": lambda _, a, b, _c: where(a == b, 1.0, 0.0),
    "absolute": lambda _, a, *_b: abs(a),
    "exp": lambda _, a, *_b: exp(a),
    "log": lambda _, a, *_b: log(a),
    "sqrt": lambda _, a, *_b: sqrt(a),
    "sin": lambda _, a, *_b: sin(a),
    "cos": lambda _, a, *_b: cos(a),
    "arctan": lambda _, a, *_b: atan(a),
    "tanh": lambda _, a, *_b: tanh(a),
    "floor": lambda _, a, *_b: floor(a),
    "ceil": lambda _, a, *_b: ceil(a),
    "trunc": lambda _, a, *_b: instruction("trunc", a),
    "if positive": lambda _, a, b, c: where(a > 0.0, b, c),
    "if finite": lambda _, a, b, _c: where(a - a == 0.0, a, b),
    "row reached": _row_reached,
    "read row": lambda x, a, *_b: x.gather(a.to_integer()),
}
WEIGHTED_SUM = len(OPERATIONS)
"""Its arguments are where its weights start, where its terms' rows are listed, and their number."""


def run_program(x: OdeSpace, start: Lanes) -> None:
    call_once_compiled(_interpret, x.work, x.code, x.terms, x.weights, start)


def _interpret(work: Memory, code: Memory, terms: Memory, weights: Memory, start: Lanes) -> None:
    x, heading = Rows(work, ODE_LANES, 0, ODE_LANES), Cell(start)
    for _ in while_any(lambda: code[4 * heading.value] >= 0):
        first, end = heading.value + 1, code[4 * heading.value + 1]
        for operation in cases(code[4 * heading.value], WEIGHTED_SUM + 1):
            for record in loop(first, end):
                result, a, b, c = (code[4 * record + k] for k in range(4))
                if operation == WEIGHTED_SUM:
                    total = Cell(x.filled(0.0))
                    for k in loop(0, c):
                        total.set(fma(weights[a + k], x[terms[b + k]], total.value))
                    x[result] = total.value
                else:
                    x[result] = list(OPERATIONS.values())[operation](x, x[a], x[b], x[c])
        heading.set(end)
