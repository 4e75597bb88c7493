"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), as one kernel.

For each row of data, the simulator's driver takes every particle on to the row's time as a short
run. The particles are then weighed in lanes, and resampled systematically (Kitagawa, 1996).

A store has a row for each quantity that a particle carries, and a column for each slot. There are
two, which are read and written in turn. A stream belongs to a slot and a row of data, so copies of
one particle part ways, and no result depends on the lanes or the threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate

from scm_dsl._fitting.likelihood.densities import DENSITIES, operator_of
from scm_dsl._runtime.kernel.driver import take_steps
from scm_dsl._runtime.kernel.formulas import evaluate, has_run
from scm_dsl._runtime.kernel.workspace import KernelArguments, Layout, Pack, Stepper, layout_of
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.random.streams import exponential, seed_stream, uniform
from scm_dsl._runtime.simd.control import Cell, loop, lowest_bit, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, Operand, Trace, greater, where
from scm_dsl._runtime.simd.maths import exp, log
from scm_dsl._runtime.simd.memory import IntegerTable, Memory, Rows
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.timetable import EventTicks

BAD_ARGUMENTS = 255
"""In place of a `Fault`: the observation in `culprit` has arguments that it does not allow."""
_MOST_UNROLLED = 48  # rows that are copied; more are copied in a loop


@dataclass(frozen=True)
class FilterArguments(KernelArguments):
    """`times` has the start and then the data's, and `end_run` is the number of particles."""

    data: Memory  # (rows of data, observations)
    stores: Memory  # (2, rows of a store, slots)
    slots: Lanes  # the particles, and some to spare so that whole packs can be read
    ancestors: Memory  # the slot of the store that each particle goes on from
    weights: Memory
    logliks: Memory  # for each row of data
    ess: Memory
    row: Memory  # the row of data that the particles are going on to
    end_row: Lanes
    weighing: Lanes  # 0 for a thread that only moves particles
    giving_up: Lanes  # whether to end at a row that no particle can explain


@cache
def carried_rows(model: ModelSpec, method: Method) -> tuple[int, ...]:
    """The rows of a workspace that differ between particles. The counts come first.

    A store has these, then the observed firings, and then each particle's first slot.
    """
    layout, has, blocks = layout_of(model, Pack), model.has, ["state", "was_true", "tick"]
    blocks += ["next_stop", "listed_stop"] * has.stops + ["ended_at"] * has.stop_rules
    blocks += ["event_time"] * has.repeats + ["constant"] * has.random_start
    if method.discrete_time:
        blocks += ["clock", "now", "tries"] + ["window_end", "window_span"] * has.clocked
    if model.drawn_parameters:
        blocks += ["table_entry", "segment", "event_time", "timetable", "stop_time"]
    rows = [row for name in blocks for row in range(layout.size)[layout[name]]]
    timetables = range(layout.size)[layout["timetable"]]
    rows += timetables[EventTicks._fields.index("following") :: len(EventTicks._fields)]
    return tuple(dict.fromkeys(rows))


def store_height(model: ModelSpec, method: Method) -> int:
    return len(carried_rows(model, method)) + len(model.observed_reactions) + 1


def filter_rows(stepper: Stepper, layout: Layout, method: Method, args: FilterArguments) -> int:
    """Go on for about `args.budget` steps, or to `args.end_row`."""
    x = stepper.pack(args.work, stepper.lanes, 0, stepper.lanes, layout=layout, args=args)
    steps, begin, save = Cell(0), partial(_begin, method, args), partial(_save, method, args)
    for _ in while_any(lambda: (args.row[0] < args.end_row) & (steps.value < args.budget)):
        steps.set(steps.value + 1 + take_steps(stepper, layout, args, begin, save))
        claimed = (args.claim[0] >= args.claim[1]) & (args.queue[0] >= args.end_run)
        with when(claimed & (has_run(x).bits() == 0)):
            with when(args.weighing == 0):
                Trace.leave(0)
            _weigh(replace(x, width=stepper.width), method, args)
            _resample(replace(x, width=stepper.width), args)
            args.queue[0] = args.claim[0] = args.claim[1] = 0
    return 0


def _store(x: Pack, method: Method, args: FilterArguments, row: Lanes, slot: Operand) -> Rows:
    """The particles before a row of data, from one slot on."""
    first = (row & 1) * store_height(x.model, method) * args.slots + slot
    return Rows(args.stores, args.slots, first, x.width)


def _pairs(rows: tuple[int, ...]) -> Iterator[tuple[Operand, Operand]]:
    """A row of the store, and that of the workspace."""
    if len(rows) <= _MOST_UNROLLED:
        return enumerate(rows)
    return ((at, IntegerTable(rows)[at]) for at in loop(0, len(rows)))


def _saved_rows(x: Pack, method: Method) -> tuple[int, ...]:
    firings = (x.layout["firings"].start + at for at in x.model.observed_reactions)
    return (*carried_rows(x.model, method), *firings)


def _begin(method: Method, args: FilterArguments, y: Pack, slot: Lanes) -> None:
    row, last = args.row[0], store_height(y.model, method) - 1
    before = _store(y, method, args, row, args.ancestors[slot])
    for at, place in _pairs(carried_rows(y.model, method)):
        y[place] = before[at]
    _store(y, method, args, row + 1, slot)[last] = before[last]
    for _, place in _pairs(_saved_rows(y, method)[len(carried_rows(y.model, method)) :]):
        y[place] = 0.0
    seed_stream(y, args.key, row * args.end_run + slot)
    y.run, y.due = slot, args.times[row + 1]
    if not method.discrete_time:
        # Waits have no memory, so the one that was drawn for the ancestor is drawn afresh.
        y.clock = y.now = y.window_end = y.window_last = args.times[row]
        y.target = y.leap_limit = math.inf
        y.tries = y.carry = y.misses = 0.0
        y.wait, y.window_span = exponential(y), 1.0


def _save(method: Method, args: FilterArguments, y: Pack) -> None:
    after = _store(y, method, args, args.row[0] + 1, y.run)
    for at, place in _pairs(_saved_rows(y, method)):
        after[at] = y[place]
    y.due = math.inf


def _weigh(x: Pack, method: Method, args: FilterArguments) -> None:
    """Fill `weights` with their logarithms."""
    row, laws = args.row[0], list(x.model.observations.values())
    starts = IntegerTable(accumulate((1 + len(law.arguments) for law in laws), initial=0))
    for pack in loop(0, (args.end_run + x.width - 1) // x.width):
        after = _store(x, method, args, row + 1, pack * x.width)
        for at, place in _pairs(_saved_rows(x, method)):
            x[place] = after[at]
        x.now = x.due = args.times[row + 1]
        x.ended_at = math.inf
        observed, total = evaluate(x, "observed"), Cell(x.filled(0.0))
        for op, law in {operator_of(law): law for law in laws}.items():
            alike = [at for at, each in enumerate(laws) if operator_of(each) == op]
            for turn in loop(0, len(alike)):
                at = IntegerTable(alike)[turn]
                value = args.data[row * len(laws) + at]
                with when(value == value):  # not NaN
                    allowed, *given = (
                        observed[starts[at] + k] for k in range(1 + len(law.arguments))
                    )
                    density = DENSITIES[op](x.filled(value), *given)
                    _require(x, args, pack, at, (allowed > 0.0) & (density < math.inf))
                    total.set(total.value + density)
        Rows(args.weights, 1, pack * x.width, x.width)[0] = total.value
    x.due = math.inf


def _require(x: Pack, args: FilterArguments, pack: Lanes, at: Lanes, sound: Lanes) -> None:
    with when(~sound, rare=True):
        lane, x.culprit = lowest_bit((~sound).bits()), at
        with when(pack * x.width + lane < args.end_run):  # the slots to spare come last
            Trace.leave(lane * 256 + BAD_ARGUMENTS)


def _resample(x: Pack, args: FilterArguments) -> None:
    """Also note the row's likelihood, which is the mean weight, and the effective sample size."""
    row, count, weights = args.row[0], args.end_run, args.weights
    top, total, squares = Cell(-math.inf), Cell(0.0), Cell(0.0)
    for slot in loop(0, count):
        top.set(greater(weights[slot], top.value))
    possible = top.value > -math.inf  # if not, all go on as if the row were missing
    for pack in loop(0, (count + x.width - 1) // x.width):
        some = Rows(weights, 1, pack * x.width, x.width)
        some[0] = where(x.filled(top.value) > -math.inf, exp(some[0] - top.value), 1.0)
    last = Cell(0)
    for slot in loop(0, count):
        total.set(total.value + weights[slot])
        squares.set(squares.value + weights[slot] * weights[slot])
        last.set(where(weights[slot] > 0.0, slot, last.value))
    args.logliks[row] = top.value + log(total.value / count)
    args.ess[row] = where(possible, total.value * total.value / squares.value, 0.0)

    seed_stream(y := x.one_lane(0), args.key, ~row)
    offset, gap, source, reach = uniform(y), total.value / count, Cell(0), Cell(weights[0])
    for slot in loop(0, count):
        point = (offset + slot) * gap
        for _ in while_any(lambda: (reach.value < point) & (source.value < last.value)):  # noqa: B023
            source.set(source.value + 1)
            reach.set(reach.value + weights[source.value])
        args.ancestors[slot] = source.value
    args.row[0] = where(possible | (args.giving_up == 0), row + 1, args.end_row)
