"""When to take fixed steps in place of exact runs, and how long they may be."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._base.errors import OptionError, SimulationError
from scm_dsl._ensemble.advice.pace import Pace, largest_number, shortest_stay
from scm_dsl._ensemble.job import LARGEST_ODE, Job
from scm_dsl._runtime.methods import method_named
from scm_dsl._runtime.options import chosen_threads

# With a hazard h, the chain binomial's mean stay is dt/(1 - exp(-h dt)), or about 1/h + dt/2.
_LONG_STEP = 0.5001  # of a stay, which is then 27% too long; a day in two is common practice
_GOOD_STEP = 0.1  # 5% too long
_ROUND_STEPS = (5, 2.5, 2, 1, 0.5, 0.25, 0.2)  # times a power of ten
_OUTPUTS_FITTED = 1000  # of the first; later ones nearly always repeat their gaps

_LONG_WAIT = 120.0  # seconds
_FEW_INDIVIDUALS = 1e5  # in all the runs; each would have to fire 100,000 times for such a wait
_WORTH_A_BIAS = 10  # times quicker
# In seconds on one core, from docs/benchmarks.md: a firing with all lanes busy, with few runs, and
# in a large model; and one reaction's draw in a step.
_FIRING, _LONE_FIRING, _LARGE_FIRING, _DRAW = 4e-9, 2e-8, 1e-7, 3e-8
_FULL_LANES = 8


def long_step(job: Job) -> Iterator[Diagnostic]:
    stay, dt = shortest_stay(job), job.spec.dt
    if stay and dt and dt > _LONG_STEP * stay.length:
        reaction = job.model.reactions[stay.reaction]
        message = (
            f"dt = {dt:.15g} is long beside the mean stay of {stay.length:.3g} in"
            f" {stay.compartment}, which {reaction.name} (line {reaction.line}) ends, so the runs"
            f" will be biased: try dt = {_fitting_step(job, _GOOD_STEP * stay.length):.15g}"
        )
        yield Diagnostic("long-step", message, "", "", reaction.line, severity="warning")


def long_wait(job: Job, threads: int | None) -> Iterator[Diagnostic]:
    """Each estimate is dearer and better than the last, so a quick job pays only for the first."""
    if job.total * largest_number(job) < _FEW_INDIVIDUALS:
        return
    model, pace = job.model, Pace(job)
    each = _FIRING if job.total >= _FULL_LANES else _LONE_FIRING
    cost = job.total * (_LARGE_FIRING if model.has.nodes else each)  # of one firing in every run
    if cost * pace.crowded_firings() < _LONG_WAIT or model.has.net_flows:
        return
    many = _LONG_WAIT / cost * min(chosen_threads(threads), -(-job.total // _FULL_LANES))
    if not many < (firings := pace.pilot_firings()) < math.inf:
        return
    if model.has.events and len(model.compartments) <= LARGEST_ODE:
        with suppress(SimulationError, OptionError):
            firings = pace.solved_firings()
    stay = pace.shortest_stay()
    dt = _fitting_step(job, _GOOD_STEP * min(stay.length if stay else math.inf, pace.duration / 10))
    draws = job.total * pace.duration / dt * len(model.reactions)
    if firings > many and cost * firings > _WORTH_A_BIAS * _DRAW * draws:
        other = f"binomial with dt = {dt:.15g}" if _binomial_can_run(job) else "tau"
        message = (
            f"exact simulation may take {_time_text(cost * firings)} of one core, for some"
            f" {job.total * firings:.0e} firings: the method {other} is approximate but far quicker"
        )
        yield Diagnostic("long-wait", message, "", "", 0, severity="warning")


def _binomial_can_run(job: Job) -> bool:
    try:
        method_named("binomial").prepare(job.model, job.total)
    except OptionError:
        return False
    return True


def _fitting_step(job: Job, most: float) -> float:
    """A step on which the outputs fall: a round one if there is one."""
    elapsed = job.time_axis[:_OUTPUTS_FITTED] - job.spec.start
    most *= 1 + 1e-9
    power = math.floor(math.log10(most))
    steps = [step for each in _ROUND_STEPS if (step := float(f"{each}e{power}")) <= most]
    whole = job.spec.dt or float(elapsed[elapsed > 0].min(initial=math.inf))
    shares = [whole / math.ceil(whole / most)] if whole < math.inf else []
    for step in (*steps, *shares):
        if np.allclose(elapsed / step, np.rint(elapsed / step), rtol=0, atol=1e-7):
            return step
    return steps[0]


def _time_text(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
