"""The chain binomial: each step draws every flow from the rates at the step's start.

Binomial(X, 1 - exp(-H dt)) leave a compartment X whose exits have the summed hazard H, and are
split among them multinomially (Bretó, He, Ionides and King, Ann. Appl. Stat. 3, 319, 2009). A
reaction that uses up nothing fires Poisson(rate dt) times.
"""

import math
from dataclasses import replace
from functools import cache

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.kernel.formulas import checked_rates, is_busy, poisson_firings, stop_if
from scm_dsl._runtime.kernel.midstep import apply_step_events
from scm_dsl._runtime.kernel.workspace import Fault, Pack, RowBlock, Stepper, hot_rows
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.random.samplers import binomial_quantile
from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell, loop
from scm_dsl._runtime.simd.jit import register_lanes
from scm_dsl._runtime.simd.lanes import Lanes, greater, lesser, where
from scm_dsl._runtime.simd.maths import expm1, log1p
from scm_dsl._runtime.simd.memory import IntegerLists, IntegerTable
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import MOST_COUNT

_MOST_ROWS_FOR_32 = 110  # with more, 32 lanes overflow the nearest cache
_MOST_ALONE = 3  # runs of a large model that are quicker one by one than in a pack
_ACROSS = 16  # compartments that such a run draws at once


def _per_source(model: ModelSpec) -> int:
    return len(_exits_and_arrivals(model)[0]) + (_ACROSS if model.has.nodes else 0)


class ChainPack(Pack):
    """With rows for each compartment that has exits. Those to spare stay at 0."""

    leaving = RowBlock(_per_source)  # all who could, until the draw is made
    expected = RowBlock(_per_source)  # the exits' summed rates, times dt
    level = RowBlock(_per_source)  # the draw's uniform


@cache
def _exits_and_arrivals(model: ModelSpec) -> tuple[dict[str, list[int]], list[int]]:
    """The reactions that take one individual from each compartment, and those that take none."""
    exits: dict[str, list[int]] = {}
    arrivals = []
    for index, reaction in enumerate(model.reactions):
        used = [name for name, change in reaction.changes.items() if change < 0]
        if not used:
            arrivals.append(index)
        elif len(used) == 1 and reaction.changes[used[0]] == -1:
            exits.setdefault(used[0], []).append(index)
        else:
            raise OptionError(
                f"the method binomial cannot simulate {reaction.name} (line {reaction.line}:"
                f" {reaction.equation}), which uses up more than one individual:"
                " use the method gillespie or tau",
                "method",
                reaction.line,
            )
    return exits, arrivals


def chain_step(x: ChainPack) -> None:
    """A run's first step only applies the events at its start."""
    moving, dt = is_busy(x) & (x.tries > 0.0), x.args.stride / x.args.scale
    checked_rates(x, only=moving)
    exits, arrivals = _exits_and_arrivals(x.model)
    if exits:
        _draw_exits(x, exits, moving, dt)
    if x.has.arrivals:
        for at in loop(0, len(arrivals)):
            reaction = IntegerTable(arrivals)[at]
            x.drawn[reaction] = poisson_firings(x, where(moving, x.rate[reaction] * dt, 0.0))
    largest = Cell(x.filled(0.0))
    for reaction in loop(0, x.n_reactions):
        for at, change in x.changes().pairs(reaction):
            x.state[at] += change * x.drawn[reaction]
            largest.set(greater(x.state[at], largest.value))
        if x.args.counting:
            x.firings[reaction] += x.drawn[reaction]
    x.tick += where(moving, 1.0, 0.0)
    x.now, x.clock = x.clock, x.args.tick_time(x.tick + 1.0)
    stop_if(x, largest.value >= MOST_COUNT, Fault.OVERFLOW)
    if x.has.events:
        apply_step_events(x, dt)


def _draw_exits(x: ChainPack, exits: dict[str, list[int]], moving: Lanes, dt: Lanes) -> None:
    """One draw on a compartment's summed hazard, split among its exits.

    The uniforms come first, so that one run of a large model can put compartments in the lanes.
    """
    lists = IntegerLists(list(exits.values()))
    for source in loop(0, len(exits)):
        first, end = lists.span(source)
        total = Cell(x.filled(0.0))
        for back in loop(0, end - first):
            reaction = lists.items[end - 1 - back]
            total.set(total.value + where(moving, x.rate[reaction], 0.0))
            if x.has.competing_exits:
                x.sums[reaction] = total.value  # of this exit and the later ones
        x.leaving[source] = x.state[IntegerTable(x.model.variables[name] for name in exits)[source]]
        x.expected[source], x.level[source] = total.value * dt, uniform(x)
    step = _ACROSS if x.lanes_in_a_row == 1 else 1
    y = replace(x, width=x.width * step)
    for turn in loop(0, math.ceil(len(exits) / step)):
        count, at = y.leaving[turn * step], turn * step
        log_stay = -y.expected[at] / greater(count, 1.0)
        y.leaving[at] = binomial_quantile(y.level[at], count, -expm1(log_stay), log_stay)
    for source in loop(0, len(exits)):
        (first, end), left = lists.span(source), Cell(x.leaving[source])
        if x.has.competing_exits:
            for at in loop(first, end - 1):
                reaction, later = lists.items[at], x.sums[lists.items[at + 1]]
                x.drawn[reaction] = _split(x, left.value, x.rate[reaction], later)
                left.set(left.value - x.drawn[reaction])
        x.drawn[lists.items[end - 1]] = left.value


def _split(x: Pack, count: Lanes, rate: Lanes, later: Lanes) -> Lanes:
    """How many take this exit and not a later one. The rarer of the two is what is drawn."""
    share, u = where(count > 0.0, lesser(rate, later) / (rate + later), 0.0), uniform(x)
    rarer = binomial_quantile(where(rate > later, 1.0 - u, u), count, share, log1p(-share))
    return where(rate > later, count - rarer, rarer)


def _chain_stepper(model: ModelSpec, runs: int) -> Stepper:
    _exits_and_arrivals(model)  # refuses what the method cannot do, before anything is compiled
    if model.has.nodes and runs <= _MOST_ALONE:
        return Stepper(chain_step, 1, 1, ChainPack)
    # With AVX2, 32 lanes would take eight registers for each value, and spill them.
    width = 4 * register_lanes() if hot_rows(model) <= _MOST_ROWS_FOR_32 else 16
    return Stepper(chain_step, width, width, ChainPack)


BINOMIAL = Method(
    name="binomial",
    title="the chain binomial",
    prepare=_chain_stepper,
    dt="needs",
    discrete_time=True,
)
