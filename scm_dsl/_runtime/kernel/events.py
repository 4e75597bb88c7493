"""When events fire, in a kernel."""

import math

from scm_dsl._runtime.failures import most_at_once
from scm_dsl._runtime.kernel.effects import fire_event
from scm_dsl._runtime.kernel.formulas import evaluate, is_busy, last_reached, stop_if
from scm_dsl._runtime.kernel.workspace import Fault, Pack
from scm_dsl._runtime.simd.control import Cell, loop, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, Operand, lesser, where
from scm_dsl._runtime.simd.memory import IntegerTable
from scm_dsl._runtime.timetable import EventTicks


def apply_events(x: Pack, slack: Operand = 0.0) -> Lanes:
    """Fire all that is due by now, give or take `slack`. Returns the lanes in which any fired."""
    fired = Cell(x.filled(0.0) != 0.0)
    if x.has.stops:
        pass_stops(x, x.now + slack, fired)
    if x.has.triggers:
        fire_triggers(x, is_busy(x), fired)
    return fired.value


def pass_stops(x: Pack, now: Lanes, fired: Cell) -> None:
    """One stop at a time, since a fixed step can pass several."""
    for _ in while_any(lambda: is_busy(x) & (x.next_stop <= now)):
        stop = x.next_stop
        reached = is_busy(x) & (stop <= now)
        if x.has.events and x.model.timed:
            for at in loop(0, len(x.model.timed)):
                chosen = reached & (x.event_time[at] == stop)
                with when(chosen):
                    fire_event(x, IntegerTable(x.model.timed)[at], chosen)
                    fired.set(fired.value | chosen)
                    if x.has.repeats:
                        _move_on(x, at, chosen)
        with when(passed := reached & (x.listed_stop <= stop)):
            row = last_reached(x, x.stop_time, x.filled(0.0), x.filled(x.model.n_stops), 1.0, stop)
            x.listed_stop = where(passed, x.stop_time.gather(row + 1), x.listed_stop)
        x.next_stop = where(reached, x.listed_stop, stop)
        if x.has.repeats:
            for at in loop(0, len(x.model.timed)):
                x.next_stop = lesser(x.event_time[at], x.next_stop)


def fire_triggers(x: Pack, lanes: Lanes, fired: Cell, *, midstep: bool = False) -> None:
    """Fire the first event whose test has turned true, then read the tests again."""
    block, read_now = ("midstep", x.model.clocked) if midstep else ("test", x.model.triggered)
    again, rounds = Cell(lanes), Cell(0)
    for _ in while_any(lambda: again.value):
        tests = evaluate(x, block)
        first = Cell(x.filled(-1.0))
        for read in loop(0, len(read_now)):
            at = IntegerTable(x.model.clocked)[read] if midstep else read
            test, was = tests[read], x.was_true[at]
            if midstep:
                test = where(lanes, test, was)
            turned = (test > was) & (first.value < 0.0)
            first.set(where(turned, at, first.value))
            x.was_true[at] = where(turned, 1.0, test * was)
        again.set(is_busy(x) & (first.value >= 0.0))
        with when(again.value, rare=True):
            x.culprit = first.value
            rounds.set(rounds.value + 1)
            stop_if(x, again.value & (rounds.value > most_at_once(x.model)), Fault.CASCADE)
            acting = sum(not x.model.events[index].ends_run for index in x.model.triggered)
            if x.has.stop_rules:
                x.ended_at = where(again.value & (first.value >= acting), x.now, x.ended_at)
            for at in loop(0, acting) if acting else ():
                chosen = again.value & (first.value == at)
                with when(chosen):
                    fire_event(x, IntegerTable(x.model.triggered)[at], chosen)
            fired.set(fired.value | again.value)


def _move_on(x: Pack, at: Lanes, chosen: Lanes) -> None:
    """A timed event has fired, so find its next time, as `EventTicks.next_time` does."""
    first = at * len(EventTicks._fields)
    origin, stride, scale, k, last = (
        x.timetable[first + n] for n in range(len(EventTicks._fields))
    )
    x.timetable[first + EventTicks._fields.index("following")] = k = where(chosen, k + 1.0, k)
    x.event_time[at] = where(k <= last, (origin + k * stride) / scale, math.inf)
