"""The loop that every stochastic method shares: start runs, step them, record them."""

import math
from collections.abc import Callable
from dataclasses import replace

from scm_dsl._runtime.kernel.formulas import has_run
from scm_dsl._runtime.kernel.recording import log_change, record_output
from scm_dsl._runtime.kernel.workspace import Fault, KernelArguments, Layout, Pack, Stepper
from scm_dsl._runtime.random.streams import exponential, seed_stream
from scm_dsl._runtime.simd.control import Cell, loop, set_bits, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, Trace, greater, lesser, where

_LARGEST_CLAIM = 1024  # runs that a thread takes from the queue at once


def drive(stepper: Stepper, layout: Layout, args: KernelArguments) -> int:
    """A kernel that makes whole runs."""
    take_steps(stepper, layout, args, _begin_run, _record_outputs)
    return 0


def take_steps(
    stepper: Stepper,
    layout: Layout,
    args: KernelArguments,
    begin: Callable[[Pack, Lanes], None],
    record: Callable[[Pack], None],
) -> Lanes:
    """Up to `args.budget`, and return how many. A lane whose run ends takes the next in the queue.

    `begin` sets one lane up for a run. `record` is called when its clock has passed its due time.
    """
    everything = stepper.pack(args.work, stepper.lanes, 0, stepper.lanes, layout=layout, args=args)
    busy = Cell(has_run(everything).bits() & args.lanes)
    vacant, steps = Cell(~busy.value & args.lanes), Cell(0)
    for _ in while_any(lambda: ((busy.value | vacant.value) != 0) & (steps.value < args.budget)):
        for lane in set_bits(vacant.value):
            y = everything.one_lane(lane)
            _start_next_run(y, begin)
            busy.set(busy.value | where(has_run(y), 1, 0) << lane)
        vacant.set(0)
        for lane in set_bits(_step_packs(stepper, everything, busy.value)):
            y = everything.one_lane(lane)
            record(y)
            with when(~has_run(y), rare=True):
                with when(y.tries > args.max_events + 1.0, rare=True):
                    Trace.leave(lane * 256 + Fault.EVENT_LIMIT.value)
                busy.set(busy.value ^ 1 << lane)
                vacant.set(vacant.value | 1 << lane)
        steps.set(steps.value + 1)
    return steps.value


def _step_packs(stepper: Stepper, everything: Pack, busy: Lanes) -> Lanes:
    """Step every pack that has a busy lane, and return the lanes that have passed an output."""
    passed = Cell(0)
    packs = stepper.lanes // stepper.width
    for pack in loop(0, packs) if packs > 1 else [0]:
        first = pack * stepper.width
        with when((busy >> first & (1 << stepper.width) - 1) != 0):
            x = replace(everything, first_lane=first, width=stepper.width)
            log_change(x, has_run(x) & (x.tries == 0.0), -1.0)
            stepper.step(x)
            x.tries += 1.0
            if x.has.stop_rules:
                x.clock = where(x.ended_at < math.inf, math.inf, x.clock)
            if x.args.logging:
                x.clock = where(x.logged >= x.args.log_first, math.inf, x.clock)
            passed.set(passed.value | (x.clock > x.due).bits() << first)
    return passed.value


def _start_next_run(y: Pack, begin: Callable[[Pack, Lanes], None]) -> None:
    args = y.args
    with when(args.claim[0] >= args.claim[1]):
        # Large claims keep the threads on separate pages, and small ones let them end together.
        left = greater(args.end_run - args.queue.fetch_and_add(0, y.words.filled(0)), 0)
        share = lesser(left // (8 * args.threads) + 1, _LARGEST_CLAIM)
        args.claim[0] = args.queue.fetch_and_add(0, share)
        args.claim[1] = lesser(args.claim[0] + share, args.end_run)
    run = args.claim[0]
    with when(run < args.claim[1]):
        args.claim[0] = run + 1
        begin(y, run)


def _begin_run(y: Pack, run: Lanes) -> None:
    args = y.args
    setup = run // args.runs_alike - args.first_setup
    first, size = y.layout.setup.start, y.layout.setup.stop - y.layout.setup.start
    for at in loop(0, size):
        y[first + at] = args.setups[setup * size + at]
    for reaction in loop(0, y.n_reactions) if args.counting else ():
        y.firings[reaction] = 0.0
    stream = Cell(run)
    with when(run >= args.streams):
        stream.set(run - run // args.streams * args.streams)
    seed_stream(y, args.key, stream.value)
    y.wait = exponential(y)
    y.run, y.next_output = run, (run - args.first_run) * args.outputs
    y.next_time = first_time = setup * args.times_stride
    y.due = args.times[first_time]


def _record_outputs(y: Pack) -> None:
    for _ in while_any(lambda: y.clock > y.due):
        record_output(y)
    if y.has.stop_rules:
        ended = where(y.ended_at < math.inf, y.ended_at, math.nan)
        y.args.stop_times[y.run - y.args.first_run] = ended
