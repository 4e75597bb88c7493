"""The parameters that events set, worked out along observed rows."""

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints, Observed
from scm_dsl._verification.reference.model import ReferenceModel

_FEWEST_AHEAD = 8  # cost: the rows of each run that a round looks through for its next event


def replay(
    model: ReferenceModel, paths: Observed, first: Floats, dt: float | None, *, guess: bool = False
) -> Floats:
    """The varying parameters after each row, from each run's `first`, if the rows show all events.

    With `guess`, a trigger also fires where the path was heading through its threshold: an event
    often turns the path back before the next row. A draw is taken to be its mean.
    """
    schedule, times, changing = model.schedule, paths.times, first[paths.run_of]
    if not model.network.changing_parameters:
        return changing
    states = paths.states.copy() if guess else paths.states
    firings = len(schedule.timetable.until(float(times.max()))[0])
    ahead = max(2 * len(times) // paths.runs // (firings + 1), _FEWEST_AHEAD)
    current, reached = first.copy(), paths.offsets[:-1].copy()
    while (reached < paths.last).any():  # each round takes every run to its next event
        window = reached[:, None] + np.arange(ahead)
        rows = window[window < paths.last[:, None]]
        changing[rows] = changing[rows + 1] = held = current[paths.run_of[rows]]
        if guess:
            states[rows + 1] = _furthest(model, paths, rows, held)
        were = schedule.tests(states[rows], held, times[rows])
        turned = schedule.tests(states[rows + 1], held, times[rows + 1]) & ~were
        timed = schedule.next_moments(held, times[rows], times[rows + 1]) < times[rows + 1]
        due = schedule.timetable.due(times[rows], times[rows + 1])
        hits = np.flatnonzero(turned.any(axis=1) | timed | due)
        runs, earliest = np.unique(paths.run_of[rows[hits]], return_index=True)
        hits = hits[earliest]
        at, new = rows[hits], held[hits]
        schedule.apply(states[at + 1], new, were[hits], times[at], times[at + 1], dt)
        reached += ahead
        reached[runs], current[runs], changing[at + 1] = at + 1, new, new
    return changing


def _furthest(model: ReferenceModel, paths: Observed, rows: Ints, changing: Floats) -> Floats:
    """The next rows, or where the path was heading if that would have met a trigger."""
    kinetics, schedule = model.kinetics, model.schedule
    here, there = paths.states[rows], paths.states[rows + 1]
    now, then = paths.times[rows], paths.times[rows + 1]
    firings = kinetics.propensities(here, schedule.values(changing, now)) * (then - now)[:, None]
    drift, noise = kinetics.drift(firings), np.sqrt(firings @ kinetics.sparse_changes.power(2))
    ahead = (here + drift + np.sign(drift) * noise).clip(0)
    met = schedule.tests(ahead, changing, then) & ~schedule.tests(there, changing, then)
    met &= ~schedule.tests(here, changing, now)
    return np.where(met.any(axis=1, keepdims=True), ahead, there)
