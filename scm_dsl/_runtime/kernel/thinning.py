"""Choosing when the next reaction may fire.

Rates that depend on time need thinning (Lewis and Shedler, Nav. Res. Logist. Q. 26, 403, 1979).
Candidates arrive at a bound that interval arithmetic proves for a window of time, and each is kept
with probability rate/bound. A window ends at the next stop. It is halved while its bounds are
loose, and the next one is tried at twice its length. A trigger that reads the time halves it in the
same way, down to the very float at which its test turns. None of this looks at the output times.
"""

import math

from scm_dsl._runtime.grids import SHORTEST_SPAN
from scm_dsl._runtime.kernel.formulas import (
    checked_rates,
    each_reaction,
    evaluate,
    is_busy,
    is_crowded,
)
from scm_dsl._runtime.kernel.workspace import Pack
from scm_dsl._runtime.random.streams import exponential, uniform_below
from scm_dsl._runtime.simd.control import Cell, when
from scm_dsl._runtime.simd.lanes import Lanes, Operand, greater, lesser, where
from scm_dsl._runtime.simd.maths import float_after, float_before

LONGEST_WINDOW = 1e306  # so that doubling it cannot overflow
_FINEST_SEARCH = 2.0**-10  # of the time elapsed, in the search for a negative rate


def allowed_misses(x: Pack) -> float:
    """Expected rejections in a window. A new window costs a large model a pass over its rates."""
    return max(1.0, x.n_reactions / 8) if x.has.nodes else 1.0


def rates_on_arrival(x: Pack, sums: bool = False) -> None:
    """The rates at the clock, or just before it if it ends the window, with the state unchanged."""
    x.now = lesser(x.clock, x.window_last)
    checked_rates(x, only=x.tries > 0.0, sums=sums)


def bound_rates(x: Pack, close_enough: Operand = 0.0) -> Lanes:
    """Bound the rates for the rest of the window, and return the total of the high bounds.

    A loose window is closed at once, so the step that follows takes no time. A rate whose bounds
    differ by under `close_enough` of its size does not count as loose.
    """
    now, span = x.now, x.window_span
    ended = now >= x.window_end
    end = where(ended, lesser(greater(now + span, float_after(now)), x.next_stop), x.window_end)
    x.window_end, x.window_last = end, greater(float_before(end), now)
    x.window_start = now
    evaluate(x, "bound")
    total, slack, least = (Cell(x.filled(0.0)) for _ in range(3))
    for reaction in each_reaction(x):
        low, high = x.bound[reaction], x.upper_bound[reaction]
        total.set(total.value + high)
        gap = high - where(low < 0.0, 0.0, low)  # no more than all candidates can be rejected
        slack.set(slack.value + where(gap < close_enough * high, 0.0, gap))
        least.set(lesser(low, least.value))
    half = 0.5 * (end - now)
    loose = ~(slack.value * (end - now) <= allowed_misses(x)) | needs_closer_look(x, least.value)
    loose &= (now + half > now) & (now + half < end) & (half > SHORTEST_SPAN)
    x.window_span = where(loose, half, where(ended, lesser(2.0 * span, LONGEST_WINDOW), span))
    x.window_end = where(loose, now, end)
    return where((total.value > 0.0) & (total.value < math.inf), total.value, 0.0)


def needs_closer_look(x: Pack, least: Lanes) -> Lanes:
    """Whether a test may turn within the window, or a rate may be negative or undefined in it."""
    # Bounds can stay below zero for a rate that never is, so that search has a finest scale.
    finest = (x.now - x.args.tick_time(0.0) + 1.0) * _FINEST_SEARCH
    suspect = ~(least >= 0.0) & (x.window_end - x.now > finest)
    return suspect | (evaluate(x, "unsettled")[0] > 0.0) if x.has.triggers else suspect


def schedule(x: Pack, total: Lanes, limit: Lanes | None = None) -> None:
    """Draw the next candidate at the rate `total`, unless a stop or `limit` comes first."""
    with when(is_crowded(x, total) & is_busy(x), rare=True):
        carry_rounding(x, total, limit)
    place_candidate(x, total, x.wait, limit)
    x.wait = exponential(x)  # drawn a step early, so that nothing waits for the logarithm


def place_candidate(x: Pack, total: Lanes, wait: Lanes, limit: Lanes | None = None) -> None:
    """`wait` is an exponential draw of mean 1 that has been through `carry_rounding`."""
    clock, target = x.now + wait / total, uniform_below(x, total)
    if (limit := _first_limit(x, limit)) is not None:
        clock, target = lesser(clock, limit), where(clock < limit, target, math.inf)
    x.clock, x.target = clock, target


def _first_limit(x: Pack, limit: Lanes | None) -> Lanes | None:
    if not (x.has.time or x.has.stops):
        return limit
    stop = x.window_end if x.has.time else x.next_stop
    return stop if limit is None else lesser(limit, stop)


def carry_rounding(x: Pack, total: Lanes, limit: Lanes | None = None) -> None:
    """Compensated summation for the clock: a wait is made to end on a float; the next repays it.

    It is rounded up, so that an output shows no later firing, but not onto the limit.
    """
    now, carry, limit = x.now, x.carry, _first_limit(x, limit)
    limit = x.filled(math.inf) if limit is None else limit
    lanes, wait = is_crowded(x, total) & (limit > now), x.wait / total + carry
    clock = greater(now + wait, now)
    clock = where(clock - now < wait, float_after(clock), clock)
    fires = clock <= limit
    clock = where(clock == limit, greater(float_before(clock), now), clock)
    x.carry = where(lanes, where(fires, wait - (clock - now), 0.0), carry)
    x.wait = where(lanes, (clock - now) * total, x.wait)
