"""The ODE kernel's workspace, which has a row for each quantity, and its arguments."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any

from scm_dsl._runtime.simd.control import loop
from scm_dsl._runtime.simd.lanes import Lanes, Operand, where
from scm_dsl._runtime.simd.memory import Memory, Rows

ODE_LANES = 4  # one AVX2 register, so that a lone solution costs no more than it would in scalars
TILE = 4  # unknowns whose rows are summed as one long vector; blocks are padded to whole tiles
DENSE_TERMS, MOST_STAGES = 7, 17


class Row(IntEnum):
    TIME = 0  # that formulas read
    CLOCK = auto()
    STATUS = auto()  # a `Progress`
    STIFF = auto()  # 1 or 0
    RIVAL = auto()  # what the other method is thought to reach: see `_choose_method`
    STEP = auto()  # the length to try next
    STEPS = auto()  # tried so far
    BEGAN = auto()  # the last step's start
    TAKEN = auto()  # and its length
    TURN = auto()  # a time in it at which a trigger's test had turned
    STOP = auto()  # the row that holds the next stop
    OUTPUT = auto()  # the number of the next output
    DUE = auto()  # and its time
    MARK = auto()  # the clock when headway was last checked
    LOOKED = auto()  # and when the Jacobian was last looked at
    CLEAR = auto()  # and when no count was faint
    ATOL = auto()
    ATOL_AT_ZERO = auto()  # for a count that has been nothing else
    FAINT = auto()  # a smaller count has few good digits
    INSTANT = auto()  # a count that a flow would empty within this time is in its boundary layer


class Block(IntEnum):
    """Each has a row for each unknown."""

    STATE = 0
    BEFORE = 1  # the last step
    TRIAL = 2  # the state that formulas read
    SLOPE = 3  # the right-hand side there
    DRIFT = 4  # its derivative by the time
    PRESENT = 5  # 1 once the unknown has been other than 0
    SCRATCH = 6
    DENSE = 7  # the terms of the last step's polynomial
    STAGES = DENSE + DENSE_TERMS
    END = STAGES + MOST_STAGES


class Progress(IntEnum):
    RUNNING = 0
    DONE = 1
    TURNED = 2  # a trigger's test did, within the last step
    REGROWS = 3  # a faint count may
    GAVE_UP = 4
    STALLED = 5  # its steps are too short to reach the end


def first_row_of(block: Any, unknowns: Any) -> Any:
    return (unknowns + TILE - 1 & -TILE) * block + len(Row)


@dataclass(frozen=True)
class OdeSpace:
    """The kernel's arguments, as its code sees them. `x[Row.CLOCK]` is a row of `work`."""

    work: Memory
    outputs: Memory  # (lanes, times, unknowns)
    times: Memory  # ending in infinity
    weights: Memory
    n_times: Lanes
    rtol: Lanes
    stiff_share: Lanes  # of the stiff method's estimate of its error, that is counted
    span: Lanes
    end: Lanes
    max_steps: Lanes
    # The rest come from the `Programs`.
    code: Memory
    terms: Memory
    order: Memory  # of elimination
    spans: Memory  # where each row of the sparse matrix starts, has its diagonal, and ends
    columns: Memory
    n: Lanes  # unknowns
    n_counts: Lanes
    budget: Lanes  # steps to take before returning to Python
    constants: Lanes  # where each program starts in the code; negative if there is none
    slopes: Lanes
    signs: Lanes
    jacobian: Lanes
    tests: Lanes
    reads_time: Lanes
    negative: Lanes  # the row that says whether a rate is
    turned: Lanes  # a trigger's test has
    in_layer: Lanes  # a count is
    entries: Lanes  # the first row of the Jacobian
    factors: Lanes  # and of its LU factors

    def rows(self, first: Operand = 0) -> Rows:
        return Rows(self.work, ODE_LANES, first * ODE_LANES, ODE_LANES)

    def block(self, block: Operand) -> Rows:
        return self.rows(first_row_of(block, self.n))

    def tiles(self, block: Operand) -> Rows:
        width = TILE * ODE_LANES
        return Rows(self.work, width, first_row_of(block, self.n) * ODE_LANES, width)

    def unknowns(self) -> Iterator[Lanes]:
        return loop(0, self.n)

    def __getitem__(self, row: Operand) -> Lanes:
        return self.rows()[row]

    def __setitem__(self, row: Operand, value: Operand) -> None:
        self.rows()[row] = value

    def put(self, lanes: Lanes, row: Row, value: Operand) -> None:
        """Set a row in some lanes."""
        self[row] = where(lanes, value, self[row])

    @property
    def running(self) -> Lanes:
        return self[Row.STATUS] == Progress.RUNNING

    @property
    def stop(self) -> Lanes:
        return self.rows().gather(self[Row.STOP].to_integer())

    def halt(self, lanes: Lanes, why: Progress) -> None:
        self.put(lanes & self.running, Row.STATUS, why)
