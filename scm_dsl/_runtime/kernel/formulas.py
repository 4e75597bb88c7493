"""Evaluating the model's formulas in a kernel, and stopping at a bad result."""

import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate, islice

from scm_dsl._runtime.kernel.products import multiply
from scm_dsl._runtime.kernel.workspace import SEGMENT_ROWS, Fault, Layout, Pack
from scm_dsl._runtime.random.samplers import poisson
from scm_dsl._runtime.simd.control import Cell, loop, lowest_bit, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, Operand, Trace, greater, lesser, where
from scm_dsl._runtime.simd.maths import floor
from scm_dsl._runtime.simd.memory import IntegerLists, Rows
from scm_dsl._runtime.values import MOST_COUNT

_CROWDED = 2.0**42
"""A rate times the time, from which a mean wait is under about 1,000 floats.

Rounding waits of mean `m` floats shortens them by `1/(24 m^2)`, which up to here is under 1e-7.
"""


def has_run(x: Pack) -> Lanes:
    """Whether a lane has outputs to record."""
    return x.due < math.inf


def is_busy(x: Pack) -> Lanes:
    """A lane that is idle or has stopped is stepped with the rest, and its faults are ignored."""
    return has_run(x) & (x.ended_at == math.inf) if x.has.stop_rules else has_run(x)


def stop_if(x: Pack, wrong: Lanes, fault: Fault) -> None:
    """Leave the kernel at once, with the workspace as it stands, for Python to explain."""
    wrong = wrong & is_busy(x)
    with when(wrong, rare=True):
        Trace.leave((lowest_bit(wrong.bits()) + x.first_lane) * 256 + fault.value)


def poisson_firings(x: Pack, mean: Lanes) -> Lanes:
    stop_if(x, mean >= 2.0 * MOST_COUNT, Fault.OVERFLOW)
    return poisson(x, mean)


def each_reaction(x: Pack) -> Iterable[Operand]:
    return loop(0, x.n_reactions) if x.has.nodes else range(x.n_reactions)


def last_reached(x: Pack, times: Rows, first: Lanes, count: Lanes, gap: float, now: Lanes) -> Lanes:
    """Bisect `count` sorted times, `gap` rows apart, for the row of the last at or before `now`.

    If there is none, the result is `first`. Rows are given as floats.
    """
    # An idle lane may never have been set up, so its row numbers cannot be trusted.
    row, left = Cell(where(is_busy(x), first, 0.0)), Cell(where(is_busy(x), count, 1.0))
    for _ in while_any(lambda: left.value > 1.0):
        half = floor(0.5 * left.value)
        middle = row.value + gap * half
        row.set(where(times.gather(middle.to_integer()) <= now, middle, row.value))
        left.set(left.value - half)
    return row.value.to_integer()


@dataclass(frozen=True)
class LaneValues:
    """The `v` of a formula in a kernel."""

    x: Pack

    def __getitem__(self, name: str) -> Lanes:
        return self.x[self.x.layout.row[name]]

    def steps(self, time: Lanes, table: Operand) -> Lanes:
        return self._entries(time, table, 1)[1]

    def linear(self, time: Lanes, table: Operand) -> Lanes:
        t0, v0, t1, v1 = self._entries(time, table, 2)
        return where(time >= t1, v1, v0 + (v1 - v0) * greater((time - t0) / (t1 - t0), 0.0))

    def _entries(self, time: Lanes, table: Operand, knots: int) -> list[Lanes]:
        """Of so many knots, from the one in force. A small model keeps them until time moves on."""
        x = self.x
        if x.has.nodes or isinstance(table, Lanes):
            return self._looked_up(time, table, knots)[2:]
        first, kept = int(table) * SEGMENT_ROWS, x.segment
        stale = is_busy(x) & ~((kept[first] <= time) & (time < kept[first + 1]))
        with when(stale, rare=True):
            for at, value in enumerate(self._looked_up(time, table, knots), first):
                kept[at] = where(stale, value, kept[at])
        return [kept[first + 2 + at] for at in range(2 * knots)]

    def _looked_up(self, time: Lanes, table: Operand, knots: int) -> list[Lanes]:
        """When the entries come into force and when they leave it, and then the entries."""
        x, index = self.x, self.x.filled(table).to_integer()
        first, end = x.table_start.gather(index), x.table_start.gather(index + 1)
        row = last_reached(x, x.table_entry, first, 0.5 * (end - first) - (knots - 1), 2.0, time)
        entries = [x.table_entry.gather(row + at) for at in range(2 * knots)]
        has_next = row.to_real() + 2 * knots < end
        until = where(has_next, x.table_entry.gather(where(has_next, row + 2, row)), math.inf)
        return [where(row.to_real() > first, entries[0], -math.inf), until, *entries]


class NodeProgram:
    """A large model's formulas as a table, so that only their shapes are compiled."""

    def __init__(self, layout: Layout) -> None:
        self._nodes, row = layout.model.nodes, layout.row
        self._records = [
            [shape, row[name], len(arguments), *(row[argument] for argument in arguments)]
            for name, (shape, arguments) in self._nodes.items()
        ]
        self._offsets = dict(
            zip(self._nodes, accumulate(map(len, self._records), initial=0), strict=False)
        )

    def read_by(self, name: str) -> list[str]:
        """A node's arguments, with a product in place of each of its rows."""
        return [argument.partition(" row ")[0] for argument in self._nodes[name][1]]

    def needed_for(self, results: Iterable[str]) -> set[str]:
        needed, frontier = set[str](), list(results)
        while frontier:
            name = frontier.pop()
            if name in self._nodes and name not in needed:
                needed.add(name)
                frontier.extend(self.read_by(name))
        return needed

    def run(self, x: Pack, choices: list[set[str]], choice: Operand) -> None:
        """Evaluate one of several sets of nodes, each node after those that it reads."""
        records = IntegerLists(self._records).items
        lists = IntegerLists([sorted(self._offsets[name] for name in names) for names in choices])
        shapes = sorted({self._nodes[name][0] for names in choices for name in names})
        for at in lists.each(choice):
            kind, result, size = records[at], records[at + 1], records[at + 2]
            for shape in shapes:
                with when(kind == shape):
                    if x.has.matrices and shape < 0:
                        multiply(x, x.args.matrices, shape, x.model, result, (records, at + 3))
                        continue
                    arity = x.model.shapes[shape].__code__.co_argcount - 1
                    total = Cell(x.filled(0.0))
                    for term in loop(0, size // arity):
                        arguments = (x[records[at + 3 + term * arity + k]] for k in range(arity))
                        total.set(total.value + x.model.shapes[shape](LaneValues(x), *arguments))
                    x[result] = total.value


def results_of(x: Pack, block: str) -> list[str]:
    return [f"{block} {at}" for at in range(x.layout[block].stop - x.layout[block].start)]


def evaluate(x: Pack, block: str) -> Rows:
    """Fill one block of results, and return its rows."""
    rows: Rows = getattr(x, block)
    if x.has.nodes:
        program = NodeProgram(x.layout)
        program.run(x, [program.needed_for(results_of(x, block))], 0)
    elif block in x.model.unrolled:
        for at, value in enumerate(x.model.unrolled[block](LaneValues(x))):
            rows[at] = value
    return rows


def evaluate_for(x: Pack, event: Lanes, block: str, sizes: list[int]) -> Rows:
    """Fill at least one event's part of a block, in which each event has so many results."""
    if x.has.nodes:
        program, names = NodeProgram(x.layout), iter(results_of(x, block))
        program.run(x, [program.needed_for(islice(names, size)) for size in sizes], event)
        rows: Rows = getattr(x, block)
        return rows
    return evaluate(x, block)


def is_sound(rate: Lanes) -> Lanes:
    return (rate >= 0.0) & (rate < math.inf)


def is_crowded(x: Pack, total: Lanes) -> Lanes:
    """Whether waits at this rate are so short that their rounding matters."""
    return _crowding(x, total) >= _CROWDED


def _crowding(x: Pack, total: Lanes) -> Lanes:
    return total * (abs(x.now) if x.args.before_zero else x.now)


def checked_rates(
    x: Pack,
    only: Lanes | None = None,
    sums: bool = False,
    if_crowded: Callable[[Pack, Lanes], None] | None = None,
) -> Lanes:
    """Fill the rates, and return their `checked_total`."""
    evaluate(x, "rate")
    return checked_total(x, only, sums, if_crowded)


def checked_total(
    x: Pack,
    only: Lanes | None = None,
    sums: bool = False,
    if_crowded: Callable[[Pack, Lanes], None] | None = None,
) -> Lanes:
    """Of the rates; a bad one stops the kernel. With `sums`, keep the running sums too.

    `if_crowded` shares the branch for bad rates, since a second one would slow every event.
    """
    total, signs = Cell(x.filled(-0.0)), Cell(x.words.filled(0))  # adding to -0.0 costs nothing
    for reaction in each_reaction(x):
        rate = x.rate[reaction]
        total.set(total.value + rate)
        signs.set(signs.value | rate.as_word())
        if sums:
            x.sums[reaction] = total.value
    # One test for the usual case: only a NaN, or a size past the limit, carries into the sign bit.
    size = greater(_crowding(x, total.value), total.value) if if_crowded else total.value
    (limit,) = struct.unpack("q", struct.pack("d", _CROWDED if if_crowded else math.inf))
    with when((signs.value | size.as_word() + (2**63 - limit)) < 0, rare=True):
        least = Cell(x.filled(0.0))
        for reaction in loop(0, x.n_reactions):
            least.set(lesser(x.rate[reaction], least.value))
        wrong = ~((least.value >= 0.0) & (total.value < math.inf))
        stop_if(x, wrong if only is None else wrong & only, Fault.RATE)
        total.set(abs(total.value))  # a wait divided by -0.0 would run time backwards
        if if_crowded:
            if_crowded(x, total.value)
    return total.value
