"""How much to simulate when the user does not say: enough to see a small error, at a fair cost.

The plan follows from the model alone, so it is the same on every machine.
"""

import math

import numpy as np

from scm_dsl._base.errors import SimulationError
from scm_dsl._engine import Simulator
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.data.case import leaps
from scm_dsl._verification.reference.model import ReferenceModel

_WANTED_FIRINGS = 2e6  # power: with so many, an error of 1% in a common reaction is caught
_MOST_FIRINGS, _MOST_LOGGED_NUMBERS, _MOST_NUMBERS = 2e7, 8e6, 2e6  # cost: seconds to judge each
_FEWEST_RUNS, _USUAL_RUNS = 40, 500  # power: enough to compare whole runs at all, and well
_MOST_RUNS, _MOST_FOREIGN_RUNS = 10_000, 2000  # cost: a user's simulator may be plain Python
_DEARNESS = 4  # cost: that of a firing in a large network, or as a leap of its own
_THINNING = 2  # cost: that of one of our exact firings, if the rates read the time
_MOST_OWN_STEPS = 1.5e5  # cost: of our own chain binomial, as each is drawn again many times
_PER_EVENT = 0.25  # cost: in such steps, that of a timed event
_OWN_LEAPS = 3  # power: our own leaps get so many times fewer runs, as their bias sets the limit
_FEWEST_TIMES = 4  # power: what a run keeps, however wide the model
_FEW_TIMES, _NEW_TIMES = 5, 11  # power: a run that is cut to so few times gets a finer grid
_PILOT_RUNS, _PILOT_TIMES = 4, 33  # cost: only the order of magnitude is wanted
_PILOT_SHARES = 8.0 ** np.arange(-5, 0)  # cost: of the time, so a dear model is found out early
_PILOT_OVERSHOOT = 20  # cost: a pilot is given up at this many times the firings that are allowed
_PILOT_HALVINGS = 12  # cost: how often its time is then halved
_PILOT_SEED = 2**61 + 1  # validity: one that a user will not pick, so the plan ignores the data


def plan(
    model: ReferenceModel,
    engine: Simulator,
    times: Floats,
    method: Method,
    *,
    log: bool,
    ours: bool,
) -> tuple[int, Floats]:
    """Runs, and the times, which end early only if the fewest runs would cost too much."""
    width, start = len(model.network.compartments), model.network.time.start
    dear = leaps(method) or not model.kinetics.is_small
    most = _MOST_FIRINGS / (
        _DEARNESS if dear else _THINNING if ours and model.kinetics.reads_time else 1
    )
    if log:
        most = _MOST_LOGGED_NUMBERS / max(model.kinetics.changes.shape)
    else:
        times = times[: max(int(_MOST_NUMBERS / _FEWEST_RUNS / width), _FEWEST_TIMES)]
    stop, firings = _pilot(model, engine, float(times[-1]), most / _FEWEST_RUNS)
    affordable = most / firings
    if method.discrete_time:  # its cost follows the steps, and not the firings
        due = len(model.schedule.timetable.until(float(times[-1]))[0])
        affordable = _MOST_OWN_STEPS / (len(times) + _PER_EVENT * due) if ours else np.inf
    elif stop < times[-1]:
        early = times[times <= stop]
        times = early if len(early) > _FEW_TIMES else np.linspace(start, stop, _NEW_TIMES)
    if not log:
        affordable = min(affordable, _MOST_NUMBERS / (len(times) * width))
    ceiling = _MOST_RUNS if ours else _MOST_FOREIGN_RUNS
    wanted = np.clip(_WANTED_FIRINGS / firings, _USUAL_RUNS, ceiling)
    runs = min(wanted, affordable) / (_OWN_LEAPS if ours and leaps(method) else 1)
    return int(float(f"{max(runs, _FEWEST_RUNS):.2g}")), times


def _pilot(
    model: ReferenceModel, engine: Simulator, stop: float, most: float
) -> tuple[float, float]:
    """When a run has had about `most` firings, if before `stop`; and how many it has had."""
    start = model.network.time.start
    if stop <= start:
        return stop, 1.0
    safe, ends = start, [*(start + _PILOT_SHARES * (stop - start)), stop]
    halvings = _PILOT_HALVINGS
    while ends:
        times = np.linspace(start, ends[0], _PILOT_TIMES)[1:]
        limit = {"max_events": int(_PILOT_OVERSHOOT * most)} if halvings else {}
        try:
            made = engine.simulate(
                runs=_PILOT_RUNS, seed=_PILOT_SEED, times=times, **model.overrides, **limit
            )
        except SimulationError:
            if not halvings:  # it is not the cost that stops the runs
                raise
            halvings -= 1
            ends.insert(0, (safe + ends[0]) / 2)  # exponential growth outruns the shares
            continue
        rates = model.kinetics.propensities(made.states, {**model.values, "t": times})
        firings = np.cumsum(rates.sum(axis=2).mean(axis=0)) * (times[1] - times[0])
        if firings[-1] > most:
            break
        safe = ends.pop(0)
    last = max(int(np.searchsorted(firings, most, "right")) - 1, 0)
    return float(times[last]), max(float(firings[last]), 1.0)


def default_dt(model: ReferenceModel, times: Floats) -> float:
    """The gap between the first outputs, so that the data shows every step."""
    gaps = np.diff(times, prepend=model.network.time.start)
    return float(f"{gaps[gaps > 0].min(initial=math.inf):.12g}") if gaps.any() else 1.0
