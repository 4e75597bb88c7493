"""Gillespie's method for a large model, one run at a time.

A firing updates only the rates that depend on what it changed. The rates are the leaves of a binary
tree of sums, so choosing and updating one takes logarithmic time. Each sum is made afresh from its
two parts, so rounding errors never build up.
"""

import math
from collections import defaultdict

from scm_dsl._runtime.control import Cell, loop, when
from scm_dsl._runtime.events import apply_events
from scm_dsl._runtime.formulas import Program, checked_rates, results_of, stop_if
from scm_dsl._runtime.lanes import Lanes, lesser, where
from scm_dsl._runtime.layout import (
    CLOCK,
    FIRINGS,
    HIGH,
    LOW,
    MISSES,
    N_REACTIONS,
    NOW,
    RATE,
    ROW,
    SUMS,
    TARGET,
    TREE_LEAVES,
    TRIES,
    WINDOW_END,
    Fault,
    Job,
    change_lists,
)
from scm_dsl._runtime.memory import Lists, Rows, Table
from scm_dsl._runtime.model import NODES, REACTIONS, VARIES
from scm_dsl._runtime.recording import log_change
from scm_dsl._runtime.streams import uniform
from scm_dsl._runtime.windows import (
    ALLOWED_MISSES,
    bound_rates,
    needs_closer_look,
    rates_on_arrival,
    schedule,
)

_DEPTH = TREE_LEAVES.bit_length() - 1
_WEIGHT, _LEAST = (HIGH, LOW) if VARIES else (RATE, RATE)


class _Dependencies:
    """For each reaction, the nodes to evaluate and the leaves to update after it fires."""

    def __init__(self) -> None:
        self.program = Program()
        self.current = self.program.needed_for(results_of("bound" if VARIES else "rate"))
        self._readers = defaultdict(set)
        for name in self.current:
            for argument in NODES[name][1]:
                self._readers[argument].add(name)
        found = [self._downstream(list(reaction.changes)) for reaction in REACTIONS]
        self.affects_most = [nodes is None for nodes in found]
        self.nodes = [nodes or set() for nodes in found]
        first_rows = {_WEIGHT, _LEAST}
        self.leaves = [
            sorted(
                {
                    ROW[name] - first
                    for name in nodes
                    for first in first_rows
                    if 0 <= ROW[name] - first < N_REACTIONS
                }
            )
            for nodes in self.nodes
        ]

    def _downstream(self, frontier: list[str]) -> set[str] | None:
        """None if there are so many that it is as quick to evaluate everything."""
        found = set[str]()
        while frontier:
            new = self._readers[frontier.pop()] - found
            found |= new
            frontier.extend(new)
            if len(found) > 16 + len(self.current) // 8:
                return None
        return found


def tree_step(x: Rows, job: Job) -> None:
    graph = _Dependencies()
    stale, least = Cell(x[TRIES] == 0.0), Cell(0.0)
    if VARIES:
        with when(x[CLOCK] >= x[WINDOW_END]):
            rates_on_arrival(x)
            stale.set(True)
    x[NOW] = x[CLOCK]
    with when(x[TARGET] < math.inf):
        reaction = _descend(x, x[TARGET])
        kept = _thin(x, graph, reaction) if VARIES else reaction >= 0
        with when(kept):
            _fire_one(x, job, reaction)
            stale.set(stale.value | (Table(graph.affects_most)[reaction] != 0))
            graph.program.run(x, graph.nodes, reaction)
            for leaf in Lists(graph.leaves).each(reaction):
                least.set(lesser(x[_LEAST + leaf], least.value))
                _climb(x, leaf)
    stale.set(stale.value | apply_events(x, job) | ~(x[SUMS + 1] < math.inf))
    if VARIES:
        trouble = needs_closer_look(x, least.value) | (x[MISSES] > 4.0 * ALLOWED_MISSES)
    else:
        trouble = least.value < 0.0
    total = Cell(x[SUMS + 1])
    with when(stale.value | trouble, rare=True):
        usable = (bound_rates(x) if VARIES else checked_rates(x)) > 0.0
        _rebuild(x)
        total.set(where(usable, x[SUMS + 1], 0.0))
        x[MISSES] = 0.0
    schedule(x, abs(total.value), limit=x.filled(math.inf))


def _descend(x: Rows, target: Lanes) -> Lanes:
    node: Lanes = x.words.filled(1)
    for _ in range(_DEPTH):
        left, right = x[SUMS + 2 * node], x[SUMS + 2 * node + 1]
        turn = (target >= left) & (right > 0.0)  # rounding must not lead to a rate of zero
        node, target = 2 * node + where(turn, 1, 0), target - left * where(turn, 1, 0)
    return node - TREE_LEAVES


def _climb(x: Rows, leaf: Lanes) -> None:
    node, total = leaf + TREE_LEAVES, x[_WEIGHT + leaf]
    for _ in range(_DEPTH):
        x[SUMS + node] = total
        node, total = node >> 1, total + x[SUMS + (node ^ 1)]
    x[SUMS + 1] = total


def _rebuild(x: Rows) -> None:
    for leaf in loop(0, N_REACTIONS):
        x[SUMS + TREE_LEAVES + leaf] = x[_WEIGHT + leaf]
    for back in loop(1, TREE_LEAVES):
        node = TREE_LEAVES - back
        x[SUMS + node] = x[SUMS + 2 * node] + x[SUMS + 2 * node + 1]


def _thin(x: Rows, graph: _Dependencies, reaction: Lanes) -> Lanes:
    """Whether to keep a candidate that arrived at its reaction's bound."""
    program = graph.program
    program.run(x, [program.needed_for([n]) - graph.current for n in results_of("rate")], reaction)
    rate = x[RATE + reaction]
    stop_if(x, ~((rate >= 0.0) & (rate < math.inf)), Fault.RATE)
    kept = uniform(x) * x[HIGH + reaction] < rate
    x[MISSES] += where(kept, 0.0, 1.0)
    return kept


def _fire_one(x: Rows, job: Job, reaction: Lanes) -> None:
    for row, change in Lists(change_lists()).pairs(reaction):
        x[row] += change
    if job.counting:
        x[FIRINGS + reaction] += 1.0
    log_change(x, job, reaction >= 0, reaction)
