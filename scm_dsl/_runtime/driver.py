"""The loop that every stochastic method shares: start runs, step them, record them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scm_dsl._runtime.chain import chain_step
from scm_dsl._runtime.control import Cell, loop, set_bits, when, while_any
from scm_dsl._runtime.direct import direct_step
from scm_dsl._runtime.formulas import is_busy
from scm_dsl._runtime.lanes import Lanes, Trace, greater, lesser, where
from scm_dsl._runtime.layout import (
    CLOCK,
    DUE,
    FIRINGS,
    LOGGED,
    N_REACTIONS,
    NEXT_OUTPUT,
    NEXT_TIME,
    RUN,
    SETUP,
    SETUP_END,
    TRIES,
    WAIT,
    Fault,
    Job,
)
from scm_dsl._runtime.leaping import leap_step
from scm_dsl._runtime.memory import Rows
from scm_dsl._runtime.model import NODES
from scm_dsl._runtime.recording import log_change, record_output
from scm_dsl._runtime.streams import exponential, seed_stream
from scm_dsl._runtime.tree import tree_step

FEW_RUNS = 4


class Method(NamedTuple):
    step: Callable[[Rows, Job], None]
    width: int
    """Lanes that one call of `step` advances."""
    lanes: int
    """Lanes in a workspace, at most 64. Several packs hide each other's waits for results."""


def method_named(name: str, *, few_runs: bool) -> Method:
    """How runs are packed changes no path, only the speed. A workspace should fit the cache."""
    rows = SETUP_END + 2 * N_REACTIONS
    if name == "binomial":
        return Method(chain_step, 32, 32) if rows <= 96 else Method(chain_step, 16, 16)
    if name == "tau":
        return Method(leap_step, 8, 8)
    if NODES:
        return Method(tree_step, 1, 1)
    if few_runs:  # each step then waits for the last, and narrow vectors are back sooner
        return Method(direct_step, FEW_RUNS, FEW_RUNS)
    return Method(direct_step, 8, 64 if rows <= 56 else 16 if rows <= 256 else 8)


def drive(method: Method, job: Job) -> int:
    """Take up to `job.budget` steps. A lane whose run ends takes the next run from the queue."""
    everything = Rows(job.work, method.lanes, 0, method.lanes)
    busy = Cell(is_busy(everything).bits() & job.lanes)
    vacant, steps = Cell(~busy.value & job.lanes), Cell(0)
    for _ in while_any(lambda: ((busy.value | vacant.value) != 0) & (steps.value < job.budget)):
        for lane in set_bits(vacant.value):
            y = everything.one_lane(lane)
            _start_next_run(y, job)
            busy.set(busy.value | where(is_busy(y), 1, 0) << lane)
        vacant.set(0)
        for lane in set_bits(_step_packs(method, job, busy.value)):
            y = everything.one_lane(lane)
            for _ in while_any(lambda: y[CLOCK] > y[DUE]):  # noqa: B023
                record_output(y, job)
            with when(~is_busy(y), rare=True):
                with when(y[TRIES] > job.max_events + 1.0, rare=True):
                    Trace.leave(lane * 256 + Fault.EVENT_LIMIT.value)
                busy.set(busy.value ^ 1 << lane)
                vacant.set(vacant.value | 1 << lane)
        steps.set(steps.value + 1)
    return 0


def _step_packs(method: Method, job: Job, busy: Lanes) -> Lanes:
    """Step every pack that has a busy lane, and return the lanes that have passed an output."""
    passed = Cell(0)
    packs = method.lanes // method.width
    for pack in loop(0, packs) if packs > 1 else [0]:
        first = pack * method.width
        with when((busy >> first & (1 << method.width) - 1) != 0):
            x = Rows(job.work, method.lanes, first, method.width)
            log_change(x, job, is_busy(x) & (x[TRIES] == 0.0), -1.0)
            method.step(x, job)
            x[TRIES] += 1.0
            if job.logging:
                x[CLOCK] = where(x[LOGGED] >= job.log_first, math.inf, x[CLOCK])
            passed.set(passed.value | (x[CLOCK] > x[DUE]).bits() << first)
    return passed.value


def _start_next_run(y: Rows, job: Job) -> None:
    with when(job.claim[0] >= job.claim[1]):
        # Large claims keep the threads on separate pages, and small ones let them end together.
        left = greater(job.end_run - job.queue.fetch_and_add(0, y.words.filled(0)), 0)
        share = lesser(left // (8 * job.threads) + 1, 1024)
        job.claim[0] = job.queue.fetch_and_add(0, share)
        job.claim[1] = lesser(job.claim[0] + share, job.end_run)
    run = job.claim[0]
    with when(run < job.claim[1]):
        job.claim[0] = run + 1
        setup = run // job.runs_in_a_set - job.first_set
        size = SETUP_END - SETUP
        for at in loop(0, size):
            y[SETUP + at] = job.setups[setup * size + at]
        for reaction in loop(0, N_REACTIONS) if job.counting else ():
            y[FIRINGS + reaction] = 0.0
        seed_stream(y, job.key, run)
        y[WAIT] = exponential(y)
        y.words[RUN], y.words[NEXT_OUTPUT] = run, (run - job.first_run) * job.outputs
        y.words[NEXT_TIME] = first_time = setup * job.times_stride
        y[DUE] = job.times[first_time]
