"""Tau-leaping, after Cao, Gillespie and Petzold (J. Chem. Phys. 124, 044109, 2006).

Reactions that change a small count, or whose rate moves quickly with time, fire one at a time, as
in the exact method. The rest fire in Poisson batches. A leap that would take a count or a rate
below zero is thrown away and tried again at half the length.

A leap of fixed length is Euler's. An adaptive one is of second order, since Euler's error adds up
over cycles and over long growth: it is the weak trapezoidal leap (Anderson and Koyama, Multiscale
Model. Simul. 10, 1493, 2012). Its first half is drawn at the rates `a(x)`, which gives the state
`y`, and its second half at `max(2 a(y) - a(x), 0)`.
"""

import math

from scm_dsl._runtime.grids import STEP_SLACK
from scm_dsl._runtime.kernel.events import apply_events
from scm_dsl._runtime.kernel.formulas import (
    checked_total,
    evaluate,
    is_busy,
    poisson_firings,
    stop_if,
)
from scm_dsl._runtime.kernel.thinning import bound_rates, rates_on_arrival, schedule
from scm_dsl._runtime.kernel.workspace import Fault, Pack, RowBlock, Stepper, per_reaction
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.simd.control import Cell, loop, when
from scm_dsl._runtime.simd.lanes import Lanes, greater, lesser, where
from scm_dsl._runtime.simd.maths import float_after, sqrt
from scm_dsl._runtime.simd.memory import IntegerLists, IntegerTable
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import MOST_COUNT

EPSILON = 0.03
"""The relative change in a rate that one leap may be expected to make, unless `rtol` is given."""
CRITICAL = 10
"""A count is small below this many firings' worth, and a leap of fewer firings is not made."""
TURNOVER = 0.05
"""The share of a compartment that may leave in one leap.

Near an equilibrium the published rule allows leaps so long that they inflate the variance several
times over. This keeps the excess under 3%. It is scaled with `rtol`.
"""
_MOST_REACTIONS_FOR_8 = (
    16  # lanes; with more, a wider pack repays the time that it takes to compile
)


class LeapPack(Pack):
    leaping = RowBlock(per_reaction)  # the rate as a leap starts, or -1 if fired one at a time
    rate_before = RowBlock(per_reaction)
    saved = RowBlock(lambda m: len(m.compartments))  # the counts, while a leap is tried
    drift = RowBlock(lambda m: len(m.compartments))  # mu in the paper
    variance = RowBlock(lambda m: len(m.compartments))  # sigma^2
    outflow = RowBlock(lambda m: len(m.compartments))

    @property
    def epsilon(self) -> Lanes:
        return where(self.args.rtol > 0.0, self.args.rtol, EPSILON)


def leap_step(x: LeapPack) -> None:
    """Make the leap that each lane has planned, and plan its next."""
    stale = _make_leap(x)
    if x.has.stops or x.has.triggers:
        slack = STEP_SLACK * x.args.stride / x.args.scale if x.args.fixed_step else 0.0
        stale |= apply_events(x, slack)
    with when(stale | is_busy(x) if x.has.time else stale):
        evaluate(x, "rate")
    total = checked_total(x)
    if x.has.time:
        bounded = bound_rates(x, close_enough=x.epsilon) > 0.0
    _choose_leapers(x)
    now = x.now
    if x.args.fixed_step:
        x.tick += where(now >= x.args.tick_time(x.tick + 1.0), 1.0, 0.0)
        limit, exact = x.args.tick_time(x.tick + 1.0), total < 0.0
    else:
        length = _tried_out(x, _safe_length(x))
        exact = length * total < CRITICAL
        stop_if(x, ~exact & (now + length <= now), Fault.COARSE_CLOCK)
        # An output at this very time has to be recorded before the one after it is known.
        limit = lesser(where(exact, math.inf, now + length), greater(x.due, float_after(now)))
    stop_if(x, x.leap_limit < float_after(now) - now, Fault.COARSE_CLOCK)
    singly = Cell(x.filled(0.0))
    for reaction in loop(0, x.n_reactions):
        x.leaping[reaction] = where(exact, -1.0, x.leaping[reaction])
        weight = where(bounded, x.upper_bound[reaction], 0.0) if x.has.time else x.rate[reaction]
        singly.set(singly.value + where(x.leaping[reaction] < 0.0, weight, 0.0))
    schedule(x, singly.value, lesser(limit, now + x.leap_limit))


def _make_leap(x: LeapPack) -> Lanes:
    """Returns the lanes that are put back, whose rates are then not those of their counts."""
    began, moving = x.now, is_busy(x) & (x.tries > 0.0)
    length = x.clock - began
    if x.has.time:
        rates_on_arrival(x)
    for at in loop(0, x.n_counts):
        x.saved[at] = x.state[at]
    running, firings = Cell(x.filled(0.0)), Cell(x.filled(0.0))
    # Rates that read no count need no second look.
    halves = bool(x.model.orders) and not x.args.fixed_step
    sound = _leap_halfway(x, moving, length, firings) if halves else moving | ~moving
    for reaction in loop(0, x.n_reactions):
        first, last = x.leaping[reaction], (x.rate_before if halves else x.rate)[reaction]
        before = running.value
        running.set(before + where(first < 0.0, last, 0.0))
        chosen = moving & (before <= x.target) & (x.target < running.value)
        drawn = Cell(where(chosen, 1.0, 0.0))
        rates = greater(2.0 * x.rate[reaction] - last, 0.0) if halves else first + last
        mean = where(moving & sound & (first >= 0.0), 0.5 * rates * length, 0.0)
        with when(mean > 0.0):
            drawn.set(drawn.value + poisson_firings(x, mean))
        x.drawn[reaction] = x.drawn[reaction] + drawn.value if halves else drawn.value
        firings.set(firings.value + drawn.value)
        for at, change in x.changes().pairs(reaction):
            x.state[at] += change * drawn.value
    least, largest = Cell(x.filled(0.0)), Cell(x.filled(0.0))
    for at in loop(0, x.n_counts):
        least.set(lesser(x.state[at], least.value))
        largest.set(greater(x.state[at], largest.value))
    # One firing cannot overshoot, so a bad rate after it is the model's own, and is reported.
    kept = sound & (least.value >= 0.0) & ~(_has_bad_rate(x) & (firings.value > 1.0))
    with when(~kept, rare=True):
        for at in loop(0, x.n_counts):
            x.state[at] = where(kept, x.state[at], x.saved[at])
    for reaction in loop(0, x.n_reactions) if x.args.counting else ():
        x.firings[reaction] += where(kept, x.drawn[reaction], 0.0)
    x.now, x.leap_limit = where(kept, x.clock, began), where(kept, math.inf, 0.5 * length)
    stop_if(x, kept & (largest.value >= MOST_COUNT), Fault.OVERFLOW)
    return ~kept


def _leap_halfway(x: LeapPack, moving: Lanes, length: Lanes, firings: Cell) -> Lanes:
    """Draw the first half of a leap, and read the rates there. Returns where they can be used."""
    for reaction in loop(0, x.n_reactions):
        x.rate_before[reaction], rate = x.rate[reaction], x.leaping[reaction]
        mean = where(moving & (rate >= 0.0), 0.5 * rate * length, 0.0)
        x.drawn[reaction] = 0.0
        with when(mean > 0.0):
            x.drawn[reaction] = drawn = poisson_firings(x, mean)
            firings.set(firings.value + drawn)
            for at, change in x.changes().pairs(reaction):
                x.state[at] += change * drawn
    bad = _has_bad_rate(x) & (firings.value > 0.0)
    # The model's own bad rate after one firing is reported, so nothing more is drawn from it.
    for reaction in loop(0, x.n_reactions):
        x.rate[reaction] = where(bad, 0.0, x.rate[reaction])
    return ~(bad & (firings.value > 1.0))


def _has_bad_rate(x: LeapPack) -> Lanes:
    """A leap can pass a bound that single firings stop at, such as K in `r*(1 - X/K)`."""
    evaluate(x, "rate")
    least, total = Cell(x.filled(0.0)), Cell(x.filled(0.0))
    for reaction in loop(0, x.n_reactions):
        least.set(lesser(x.rate[reaction], least.value))
        total.set(total.value + x.rate[reaction])
    return ~((least.value >= 0.0) & (total.value < math.inf))


def _choose_leapers(x: LeapPack) -> None:
    place, read = x.model.variables, x.model.orders
    changes = [reaction.changes.items() for reaction in x.model.reactions]
    watched = IntegerLists(
        [[n for name, k in each if name in read for n in (place[name], abs(k))] for each in changes]
    )
    for reaction in loop(0, x.n_reactions):
        leaping = Cell(x.rate[reaction])
        if x.has.time:
            low, high = x.bound[reaction], x.upper_bound[reaction]
            leaping.set(where(high - low < x.epsilon * high, leaping.value, -1.0))
        for at, size in watched.pairs(reaction):
            leaping.set(where(x.state[at] >= CRITICAL * size, leaping.value, -1.0))
        x.leaping[reaction] = leaping.value


def _safe_length(x: LeapPack) -> Lanes:
    """The longest leap over which no product of counts is expected to change by over EPSILON.

    That is the least of `r/|mu|` and `r^2/sigma^2`, with `r = max(EPSILON x/g, 1)` for each count.
    """
    for at in loop(0, x.n_counts):
        x.drift[at] = x.variance[at] = x.outflow[at] = 0.0
    for reaction in loop(0, x.n_reactions):
        for at, change in x.changes().pairs(reaction):
            flow = change * greater(x.leaping[reaction], 0.0)
            x.drift[at] += flow
            x.variance[at] += change * flow
            x.outflow[at] += greater(-flow, 0.0)
    length = Cell(x.filled(math.inf))
    places = IntegerTable(x.model.variables[name] for name in x.model.orders)
    halves = IntegerTable(int(2 * g) for g in x.model.orders.values())
    for watched in loop(0, len(x.model.orders)):
        at = places[watched]
        room = greater(2.0 * x.epsilon * x.state[at] / halves[watched], 1.0)
        for limit in (
            room / abs(x.drift[at]),
            room * room / x.variance[at],
            greater(TURNOVER * (x.epsilon / EPSILON) * x.state[at], 1.0) / x.outflow[at],
        ):
            length.set(lesser(limit, length.value))
    return length.value


def _tried_out(x: LeapPack, length: Lanes) -> Lanes:
    """Shorten a leap by what the rates really are where it is expected to end.

    A difference, a threshold or an exponential can be far steeper than its degree suggests.
    """
    for reaction in loop(0, x.n_reactions):
        x.rate_before[reaction] = x.rate[reaction]
    for at in loop(0, x.n_counts):
        x.saved[at], drift = x.state[at], x.drift[at]
        x.state[at] += where(length < math.inf, drift * length, 0.0)
    evaluate(x, "rate")
    for at in loop(0, x.n_counts):
        x.state[at] = x.saved[at]
    share = Cell(x.filled(1.0))
    for reaction in loop(0, x.n_reactions):
        rate = x.rate_before[reaction]
        change = lesser(abs(x.rate[reaction] - rate), 1e300)
        # Twice EPSILON leaves the published rule in charge where it is right. The second term
        # lets pass a change that is worth under EPSILON firings, so that a rate can leave zero.
        allowed = greater(2.0 * x.epsilon * rate / change, sqrt(x.epsilon / (change * length)))
        share.set(where(change > 0.0, lesser(allowed, share.value), share.value))
        x.rate[reaction] = rate
    return length * share.value


def _leap_stepper(model: ModelSpec, runs: int) -> Stepper:
    width = 8 if len(model.reactions) <= _MOST_REACTIONS_FOR_8 or runs <= 8 else 16
    return Stepper(leap_step, width, width, LeapPack)


TAU = Method(
    name="tau",
    title="tau-leaping",
    prepare=_leap_stepper,
    dt="allows",
    tolerances=("rtol",),
    defined_law=False,
    leaps_to_outputs=True,
)
