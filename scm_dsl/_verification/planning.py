"""How much to simulate when the user does not say: enough to see a small error, at a fair cost.

The plan follows from the model alone, so it is the same on every machine.
"""

import math
from dataclasses import dataclass

import numpy as np

from scm_dsl._verification.case import Subject
from scm_dsl._verification.paths import Floats

# With this many firings in all, an error of 1% in a common reaction is caught.
_WANTED_FIRINGS = 2e6
_MOST_FIRINGS, _MOST_LOGGED_NUMBERS, _MOST_NUMBERS = 2e7, 8e6, 2e6
_FEWEST_RUNS, _USUAL_RUNS, _MOST_RUNS = 40, 500, 10_000
_MOST_FOREIGN_RUNS = 2000
_PILOT_RUNS = 4
_PILOT_SEED = 2**61 + 1


@dataclass(frozen=True)
class Plan:
    runs: int
    times: Floats


def plan(subject: Subject, times: Floats, *, events: bool = False, generated: bool = True) -> Plan:
    """Runs, and the times, which end early only if the fewest runs would cost too much."""
    width = len(subject.network.compartments)
    most_firings = (
        _MOST_LOGGED_NUMBERS / max(subject.kinetics.changes.shape) if events else _MOST_FIRINGS
    )
    per_run = most_firings / _FEWEST_RUNS
    start = subject.network.time.start
    if not events:
        times = times[: max(int(_MOST_NUMBERS / _FEWEST_RUNS / width), 4)]
    stop, firings = _pilot(subject, float(times[-1]), per_run)
    if stop < times[-1]:
        early = times[times <= stop]
        times = early if len(early) > 5 else np.linspace(start, stop, 11)
    affordable = min(
        most_firings / firings, np.inf if events else _MOST_NUMBERS / (len(times) * width)
    )
    wanted = np.clip(
        _WANTED_FIRINGS / firings, _USUAL_RUNS, _MOST_RUNS if generated else _MOST_FOREIGN_RUNS
    )
    runs = max(min(wanted, affordable), _FEWEST_RUNS)
    return Plan(int(float(f"{runs:.2g}")), times)


def _pilot(subject: Subject, stop: float, most: float) -> tuple[float, float]:
    """When a run has had about `most` firings, if before `stop`; and how many it has had."""
    start, kinetics = subject.network.time.start, subject.kinetics
    states, changing = subject.schedule.start
    rate = kinetics.propensities(states, subject.schedule.values(changing, start)).sum()
    span = min(stop - start, most / 8 / max(rate, 1e-300))
    while True:
        made = subject.engine.simulate(
            runs=_PILOT_RUNS,
            seed=_PILOT_SEED,
            times=[start + span],
            count=kinetics.names,
            **subject.overrides,
        )
        firings = max(float(made.firings.sum()) / _PILOT_RUNS, 1.0)
        if start + span >= stop or firings > most / 2:
            return min(start + span, stop), firings
        span = (
            min(span * 1.5, stop - start)
            if span * 1.5 < stop - start
            else (stop - start) * (1 + 1e-15)
        )


def default_dt(subject: Subject, times: Floats) -> float:
    """The gap between the first outputs, so that the data shows every step."""
    gaps = np.diff(times, prepend=subject.network.time.start)
    return float(f"{gaps[gaps > 0].min(initial=math.inf):.12g}") if gaps.any() else 1.0
