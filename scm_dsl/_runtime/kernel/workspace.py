"""The workspace of a stochastic kernel, and the arguments that a kernel takes.

A workspace has a row for each quantity and a column for each lane. Between steps, a lane holds the
state that is in force until its clock. So recording an output never sees the future, and never
draws a random number.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from scm_dsl._runtime.kernel.products import matrix_use
from scm_dsl._runtime.random.streams import STREAM_ROWS
from scm_dsl._runtime.simd.lanes import REAL, WORD, Lanes, Operand
from scm_dsl._runtime.simd.memory import IntegerLists, Memory, Rows
from scm_dsl._runtime.spec import Features, ModelSpec
from scm_dsl._runtime.timetable import EventTicks

SEGMENT_ROWS = 6
"""For the part of a table that was last read: the times between which it holds, and two knots."""


class Fault(IntEnum):
    """Why a kernel stopped. Its status is this, plus 256 times the lane."""

    RATE = 1
    OVERFLOW = 2
    EVENT_LIMIT = 3
    ASSIGNMENT = 4
    CASCADE = 5
    RESTLESS = 6
    COARSE_CLOCK = 7
    DRAW = 8


@dataclass(frozen=True)
class KernelArguments:
    """A kernel's arguments, as its code sees them. Arrays are flat."""

    counting: bool
    logging: bool
    fixed_step: bool
    before_zero: bool  # the clock may be negative
    # The four above are fixed when the kernel is compiled.
    work: Memory
    key: Memory
    setups: Memory  # (setups, rows of a setup)
    times: Memory  # (1 or setups, outputs + 1), ending in infinity
    matrices: Memory  # in panels
    queue: Memory  # the first run that no thread has claimed
    claim: Memory  # this thread's next run, and the end of its claim
    states: Memory  # (runs, outputs, compartments)
    changing: Memory  # (runs, outputs, changing parameters)
    counted: Memory
    firings: Memory  # (runs, outputs, counted)
    stop_times: Memory  # (runs,)
    cursors: Memory  # (runs,): the next row of the log
    log_reals: Memory  # (rows, time and changing parameters)
    log_words: Memory  # (rows, reaction and compartments)
    log_rows: Lanes  # 0 on the pass that only measures the log
    log_first: Lanes
    first_run: Lanes
    end_run: Lanes
    first_setup: Lanes
    runs_alike: Lanes  # that share a setup
    streams: Lanes  # runs whose numbers differ by this many draw the same random numbers
    threads: Lanes
    outputs: Lanes
    times_stride: Lanes
    n_counted: Lanes
    max_events: Lanes
    rtol: Lanes  # 0 for the method's own
    origin: Lanes  # over `scale`, the start
    stride: Lanes
    scale: Lanes
    lanes: Lanes  # a bit for each lane to step
    budget: Lanes  # steps to take before returning to Python

    def tick_time(self, tick: Operand) -> Lanes:
        """As `Ticks.time` rounds it, so that an output is due at exactly its step."""
        return (self.origin + tick * self.stride) / self.scale


class RowBlock:
    """Rows whose number depends on the model. As an attribute of a `Pack`, it gives those rows."""

    def __init__(self, size: Callable[[ModelSpec], int], element: Any = REAL) -> None:
        self.size, self.element = size, element

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, x: "Pack", owner: type | None = None) -> Rows:
        first = x.layout[self.name].start
        return Rows(x.memory, x.lanes_in_a_row, x.first_lane, x.width, self.element, first)


class LaneRow(RowBlock):
    """One row. Reading the attribute loads its lanes, and setting it stores them."""

    def __init__(self, element: Any = REAL) -> None:
        super().__init__(lambda _: 1, element)

    def __get__(self, x: "Pack", owner: type | None = None) -> Lanes:  # type: ignore[override]
        return super().__get__(x)[0]

    def __set__(self, x: "Pack", value: Operand) -> None:
        super().__get__(x)[0] = value


def per_reaction(model: ModelSpec) -> int:
    return len(model.reactions)


def tree_leaves(model: ModelSpec) -> int:
    return 1 << max(len(model.reactions) - 1, 1).bit_length()


class Layout(dict[str, slice]):
    """Where each block of a kind of pack lies for one model. `row` places what formulas read."""

    def __init__(self, model: ModelSpec, kind: type) -> None:
        self.model, self.size = model, STREAM_ROWS
        for block in (each for base in reversed(kind.__mro__) for each in vars(base).values()):
            if isinstance(block, RowBlock):
                self[block.name] = slice(self.size, self.size + block.size(model))
                self.size = self[block.name].stop
        self.setup = slice(self["clock"].start, self["rate"].start)
        self.row = {"t": self["now"].start}
        self.row.update(zip(model.constants, itertools.count(self["constant"].start), strict=False))
        self.row.update(zip(model.variables, itertools.count(self["state"].start), strict=False))
        if model.has.event_draws:
            self.row.update(
                zip(model.event_draws, itertools.count(self["draw"].start), strict=False)
            )
        if model.has.observations:
            for k in model.observed_reactions:
                self.row[f"incidence({model.reactions[k].name})"] = self["firings"].start + k
        if model.has.time:
            self.row["window start"] = self["window_start"].start
            self.row["window end"] = self["window_last"].start
        if model.has.nodes:
            for name in model.nodes:  # a result, such as "rate 3", or else a part of some
                stem, _, at = name.partition(" ")
                self.row[name] = self[stem].start + int(at) if stem in self else self.size
                self.size += stem not in self
                if model.has.matrices and model.nodes[name][0] < 0:
                    rows = range(matrix_use(model, name).padded_rows)
                    self.row.update((f"{name} row {k}", self.row[name] + k) for k in rows)
                    self.size += len(rows) - 1


layout_of: Callable[[ModelSpec, type], Layout] = cache(Layout)


@dataclass(kw_only=True)
class Pack(Rows):
    """The lanes that one step advances: `x.clock` is a row, and `x.rate[3]` a row of a block.

    A method that needs rows of its own declares them in a subclass.
    """

    layout: Layout
    args: KernelArguments

    run = LaneRow(WORD)
    next_time = LaneRow(WORD)  # in the arguments' times
    next_output = LaneRow(WORD)  # in their states
    due = LaneRow()  # the next output time; infinite in an idle lane
    wait = LaneRow()  # the next exponential draw
    culprit = (
        LaneRow()
    )  # the reaction that is being logged, or the effect, draw or event that failed

    # From here up to the rates, rows are copied from the setups when a run starts.
    clock = LaneRow()
    carry = LaneRow()  # the true time less the clock, where waits are too short for a float
    tries = LaneRow()  # steps taken
    target = LaneRow()  # a point along the summed rates, which picks the next reaction; or infinity
    now = LaneRow()  # the time that formulas read
    tick = LaneRow()  # fixed steps taken
    leap_limit = LaneRow()
    next_stop = LaneRow()
    listed_stop = LaneRow()  # the next in `stop_time`, which lacks the later firings of an `every`
    window_start = LaneRow()
    window_end = LaneRow()  # bounds on the rates hold up to, but not at, this time
    window_last = LaneRow()  # the float before it
    window_span = LaneRow()  # of the next window
    misses = LaneRow()  # candidates rejected in this window
    logged = LaneRow()  # firings in the event log
    ended_at = LaneRow()  # by a `stop when`; or else infinite
    state = RowBlock(lambda m: len(m.variables))
    constant = RowBlock(lambda m: len(m.constants))
    table_start = RowBlock(lambda m: len(m.tables) + 1 if m.tables else 0)
    table_entry = RowBlock(lambda m: sum(len(entries) for _, entries in m.tables))
    segment = RowBlock(lambda m: 0 if m.has.nodes else SEGMENT_ROWS * len(m.tables))
    event_time = RowBlock(lambda m: len(m.timed))  # of the next firing
    timetable = RowBlock(lambda m: len(EventTicks._fields) * len(m.timed) if m.has.repeats else 0)
    stop_time = RowBlock(lambda m: m.n_stops + 1 if m.has.stops else 0)  # sorted; then infinity
    was_true = RowBlock(lambda m: len(m.triggered))

    # The results of the model's formulas, which `evaluate` fills.
    rate = RowBlock(per_reaction)
    bound = RowBlock(lambda m: 2 * len(m.reactions) if m.has.time else 0)  # lows, then highs
    test = RowBlock(lambda m: len(m.triggered))  # 1 or 0
    unsettled = RowBlock(lambda m: 1)  # how many tests may turn within the window
    effect = RowBlock(lambda m: len(m.effects))
    argument = RowBlock(lambda m: sum(len(each.arguments) for each in m.event_draws.values()))
    observed = RowBlock(lambda m: sum(1 + len(each.arguments) for each in m.observations.values()))
    midstep = RowBlock(lambda m: len(m.clocked))  # as `test`, but for the time at the window's end
    turning = RowBlock(lambda m: 1)  # how many comparisons on time may turn within it

    sums = RowBlock(
        lambda m: 2 * tree_leaves(m) if m.has.nodes else len(m.reactions)
    )  # of the rates
    firings = RowBlock(per_reaction)  # since the run began
    drawn = RowBlock(per_reaction)  # firings in this step
    draw = RowBlock(lambda m: len(m.event_draws))
    held = RowBlock(
        lambda m: len(m.compartments) if m.has.transfers else 0
    )  # for transfers to take

    @property
    def model(self) -> ModelSpec:
        return self.layout.model

    @property
    def has(self) -> Features:
        return self.layout.model.has

    @property
    def n_reactions(self) -> int:
        return len(self.model.reactions)

    @property
    def n_counts(self) -> int:
        return len(self.model.compartments)

    @property
    def upper_bound(self) -> Rows:
        return replace(self.bound, first_row=self.bound.first_row + self.n_reactions)

    def changes(self) -> IntegerLists:
        return self.placed(each.changes for each in self.model.reactions)

    def placed(self, numbers: Iterable[dict[str, int]]) -> IntegerLists:
        """For each mapping: a count's place in the state, its number, and so on."""
        place = self.model.variables
        return IntegerLists(
            [[n for name in each for n in (place[name], each[name])] for each in numbers]
        )


class Stepper(NamedTuple):
    """A stochastic method's step, and how runs are packed, which changes only the speed."""

    step: Callable[[Any], None]
    width: int  # lanes that one call of `step` advances
    lanes: int  # in a workspace, at most 64; several packs hide each other's waits for results
    pack: type[Pack] = Pack


def hot_rows(model: ModelSpec) -> int:
    """About how many rows a step touches. For all the lanes, they should fit the nearest cache."""
    layout = layout_of(model, Pack)
    searched = sum(layout[name].stop - layout[name].start for name in ("table_entry", "stop_time"))
    return int(layout.setup.stop - searched) + 2 * len(model.reactions)
