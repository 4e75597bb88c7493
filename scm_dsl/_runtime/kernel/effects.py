"""What an event does, in a kernel: its draws, its assignments and its transfers."""

import math
from itertools import accumulate

from scm_dsl._runtime.kernel.formulas import evaluate_for, stop_if
from scm_dsl._runtime.kernel.recording import log_change
from scm_dsl._runtime.kernel.workspace import Fault, Pack
from scm_dsl._runtime.simd.control import Cell, loop
from scm_dsl._runtime.simd.lanes import Lanes, lesser, where
from scm_dsl._runtime.simd.maths import floor, nearest
from scm_dsl._runtime.simd.memory import IntegerLists, IntegerTable
from scm_dsl._runtime.values import MOST_COUNT, rounding_slack


def fire_event(x: Pack, event: Lanes, chosen: Lanes) -> None:
    """One event, by its index, in the chosen lanes."""
    if x.has.event_draws:
        _make_draws(x, event, chosen)
    events = x.model.events
    sizes = [len(each.effects) for each in events]
    evaluate_for(x, event, "effect", sizes)
    starts = IntegerTable(accumulate(sizes, initial=0))
    middle = starts[event] + IntegerTable(len(each.assignments) for each in events)[event]
    _assign(x, starts[event], middle, chosen)
    if x.has.transfers:
        _transfer(x, middle, starts[event + 1], chosen)
    log_change(x, chosen, -1.0)


def _make_draws(x: Pack, event: Lanes, chosen: Lanes) -> None:
    """From the innermost out. Each sampler is compiled once, however many draws use it."""
    draws = list(x.model.event_draws.values())
    sizes, depths = [0] * len(x.model.events), [0] * len(x.model.events)
    levels = 1 + max(draw.depth for draw in draws)
    turns = {draw.sampler: [list[int]() for _ in range(len(sizes) * levels)] for draw in draws}
    for at, draw in enumerate(draws):
        owner = draw.event or 0
        sizes[owner] += len(draw.arguments)
        depths[owner] = max(depths[owner], draw.depth + 1)
        turns[draw.sampler][owner * levels + draw.depth].append(at)
    starts = IntegerTable(accumulate((len(draw.arguments) for draw in draws), initial=0))
    for depth in loop(0, IntegerTable(depths)[event]):
        arguments = evaluate_for(x, event, "argument", sizes)
        for sampler, arity in {draw.sampler: len(draw.arguments) for draw in draws}.items():
            for index in IntegerLists(turns[sampler]).each(event * levels + depth):
                value = sampler(x, chosen, *(arguments[starts[index] + k] for k in range(arity)))
                x.draw[index], x.culprit = value, index
                stop_if(x, chosen & (value != value), Fault.DRAW)


def _is_whole(value: Lanes) -> Lanes:
    """Whether it is a whole number from 0 up, but for rounding."""
    whole = nearest(value)
    slack: Lanes = rounding_slack(value)
    return (whole >= 0.0) & (abs(value - whole) <= slack)


def _assign(x: Pack, first: Lanes, end: Lanes, chosen: Lanes) -> None:
    model = x.model
    places = IntegerTable(model.variables[e] if isinstance(e, str) else 0 for _, e in model.effects)
    for at in loop(first, end):
        place, value = places[at], x.effect[at]
        is_count, whole = place < x.n_counts, abs(nearest(value))
        fits = where(is_count, _is_whole(value) & (whole < MOST_COUNT), abs(value) < math.inf)
        x.culprit = at
        stop_if(x, chosen & ~fits, Fault.ASSIGNMENT)
        x.state[place] = where(chosen, where(is_count, whole, value), x.state[place])


def _transfer(x: Pack, first: Lanes, end: Lanes, chosen: Lanes) -> None:
    """Each is cut to what its reactants held before the event, less what earlier ones took."""
    effects = [each for _, each in x.model.effects]
    needs = x.placed({} if isinstance(each, str) else each.needs for each in effects)
    changes = x.placed({} if isinstance(each, str) else each.changes for each in effects)
    for at in loop(first, end):
        for place, _ in needs.pairs(at):
            x.held[place] = x.state[place]
    for at in loop(first, end):
        x.culprit = at
        stop_if(x, chosen & ~_is_whole(x.effect[at]), Fault.ASSIGNMENT)
        firings = Cell(abs(nearest(x.effect[at])))
        for place, k in needs.pairs(at):
            firings.set(lesser(floor(x.held[place] / k), firings.value))
        firings.set(where(chosen, firings.value, 0.0))
        for place, k in needs.pairs(at):
            x.held[place] -= k * firings.value
        for place, change in changes.pairs(at):
            x.state[place] += change * firings.value
            stop_if(x, x.state[place] >= MOST_COUNT, Fault.OVERFLOW)
