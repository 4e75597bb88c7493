"""Gillespie's method for a large model, one run at a time.

A firing updates only the rates that depend on what it changed. The rates are the leaves of a binary
tree of sums, so choosing and updating one takes logarithmic time (Gibson and Bruck, J. Phys. Chem.
A 104, 1876, 2000). Each sum is made afresh from its two parts, so rounding errors never build up.
"""

import math
from collections import defaultdict

from scm_dsl._runtime.kernel.events import apply_events
from scm_dsl._runtime.kernel.formulas import (
    NodeProgram,
    checked_rates,
    is_sound,
    results_of,
    stop_if,
)
from scm_dsl._runtime.kernel.recording import log_change
from scm_dsl._runtime.kernel.thinning import (
    allowed_misses,
    bound_rates,
    needs_closer_look,
    rates_on_arrival,
    schedule,
)
from scm_dsl._runtime.kernel.workspace import Fault, Pack, tree_leaves
from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell, loop, when
from scm_dsl._runtime.simd.lanes import Lanes, lesser, where
from scm_dsl._runtime.simd.memory import IntegerLists, IntegerTable, Rows

_STALE_MISSES = 4.0  # times those allowed in a window, after which its bounds are made afresh


class _Dependencies:
    """For each reaction, the nodes to evaluate and the leaves to update after it fires."""

    def __init__(self, x: Pack) -> None:
        self.program, block = NodeProgram(x.layout), "bound" if x.has.time else "rate"
        results = results_of(x, block)
        self.current = self.program.needed_for(results)
        self._readers = defaultdict(set)
        for name in self.current:
            for argument in self.program.read_by(name):
                self._readers[argument].add(name)
        found = [self._downstream(list(reaction.changes)) for reaction in x.model.reactions]
        self.affects_most = [nodes is None for nodes in found]
        self.nodes = [nodes or set() for nodes in found]
        leaf = {name: at % x.n_reactions for at, name in enumerate(results)}
        self.leaves = [sorted({leaf[n] for n in nodes if n in leaf}) for nodes in self.nodes]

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


def tree_step(x: Pack) -> None:
    graph = _Dependencies(x)
    stale, least = Cell(x.tries == 0.0), Cell(0.0)
    if x.has.time:
        with when(x.clock >= x.window_end):
            rates_on_arrival(x)
            stale.set(True)
    x.now = x.clock
    with when(x.target < math.inf):
        reaction = _descend(x, x.target)
        kept = _thin(x, graph, reaction) if x.has.time else reaction >= 0
        with when(kept):
            _fire_one(x, reaction)
            stale.set(stale.value | (IntegerTable(graph.affects_most)[reaction] != 0))
            graph.program.run(x, graph.nodes, reaction)
            for leaf in IntegerLists(graph.leaves).each(reaction):
                least.set(lesser((x.bound if x.has.time else x.rate)[leaf], least.value))
                _climb(x, leaf)
    stale.set(stale.value | apply_events(x) | ~(x.sums[1] < math.inf))
    if x.has.time:
        trouble = needs_closer_look(x, least.value) | (x.misses > _STALE_MISSES * allowed_misses(x))
    else:
        trouble = least.value < 0.0
    total = Cell(x.sums[1])
    with when(stale.value | trouble, rare=True):
        usable = (bound_rates(x) if x.has.time else checked_rates(x)) > 0.0
        _rebuild(x)
        total.set(where(usable, x.sums[1], 0.0))
        x.misses = 0.0
    schedule(x, abs(total.value), limit=x.filled(math.inf))


def _weights(x: Pack) -> Rows:
    return x.upper_bound if x.has.time else x.rate


def _descend(x: Pack, target: Lanes) -> Lanes:
    node: Lanes = x.words.filled(1)
    for _ in range(tree_leaves(x.model).bit_length() - 1):
        left, right = x.sums[2 * node], x.sums[2 * node + 1]
        turn = (target >= left) & (right > 0.0)  # rounding must not lead to a rate of zero
        node, target = 2 * node + where(turn, 1, 0), target - left * where(turn, 1, 0)
    return node - tree_leaves(x.model)


def _climb(x: Pack, leaf: Lanes) -> None:
    node, total = leaf + tree_leaves(x.model), _weights(x)[leaf]
    for _ in range(tree_leaves(x.model).bit_length() - 1):
        x.sums[node] = total
        node, total = node >> 1, total + x.sums[(node ^ 1)]
    x.sums[1] = total


def _rebuild(x: Pack) -> None:
    for leaf in loop(0, x.n_reactions):
        x.sums[tree_leaves(x.model) + leaf] = _weights(x)[leaf]
    for back in loop(1, tree_leaves(x.model)):
        node = tree_leaves(x.model) - back
        x.sums[node] = x.sums[2 * node] + x.sums[2 * node + 1]


def _thin(x: Pack, graph: _Dependencies, reaction: Lanes) -> Lanes:
    """Whether to keep a candidate that arrived at its reaction's bound."""
    needed = [graph.program.needed_for([n]) - graph.current for n in results_of(x, "rate")]
    graph.program.run(x, needed, reaction)
    rate = x.rate[reaction]
    stop_if(x, ~is_sound(rate), Fault.RATE)
    kept = uniform(x) * x.upper_bound[reaction] < rate
    x.misses += where(kept, 0.0, 1.0)
    return kept


def _fire_one(x: Pack, reaction: Lanes) -> None:
    for at, change in x.changes().pairs(reaction):
        x.state[at] += change
    if x.args.counting:
        x.firings[reaction] += 1.0
    log_change(x, reaction >= 0, reaction)
