"""What the rows of an event log show: which are firings, and how long each run was watched."""

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints, Mask, Observed
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.reference.timetable import SAME_INSTANT


def moved(paths: Observed) -> Mask:
    """For each of `paths.steps`, whether a count changes."""
    return np.asarray((paths.states[1:] != paths.states[:-1]).any(axis=1)[paths.steps])


def blur(case: Case) -> Floats:
    """By row, how far its time may be from that of the event that it records."""
    times = case.paths.times
    return np.asarray(rounding(times) + 4 * SAME_INSTANT * np.abs(times).clip(1))


def set_by_event(case: Case, rows: Ints) -> Mask:
    """Whether the next row may be the work of an event of the model, and not of a reaction."""
    schedule, times, states = case.schedule, case.paths.times, case.paths.states
    if not schedule.sets_counts:
        return np.zeros(len(rows), bool)
    then, due = times[rows + 1], schedule.timetable.until(float(times.max()))[0]
    found = (then == times[rows]) | np.isin(then, due)
    if case.model.randomness.moves_events or any(event.repeat for event in case.network.events):
        width = case.once(blur)[rows + 1]  # a log may have summed its periods, or rounded them
        near = (
            schedule.timetable.due(then - width, then + width) | case.model.randomness.moves_events
        )
        found |= near & (case.kinetics.identify(case.jumps(rows)) < 0)
    if schedule.triggers_read_time:
        unit = rounding(times)[rows + 1]
        # A log may give the time of `when t > 30` as 30, or round that of any other.
        sides = np.nextafter(then - unit, -np.inf), then, np.nextafter(then + unit, np.inf)
        moments = (times[rows], *sides)
        earlier, before, at, after = (
            schedule.tests(states[rows], case.changing[rows], each) for each in moments
        )
        unknown = case.kinetics.identify(case.jumps(rows)) < 0
        exactly = schedule.tests(states[rows], case.changing[rows], np.nextafter(then, -np.inf))
        found |= (at & ~exactly).any(axis=1)
        found |= unknown & ((at | after) & ~(earlier & before)).any(axis=1)
    return np.asarray(found)


def cut_length(case: Case) -> int | None:
    """The number of firings after which every run that could go on was cut, if there is one."""
    paths = case.paths
    changes = moved(paths)
    firings = paths.steps[changes & ~set_by_event(case, paths.steps)]
    counts = np.bincount(paths.run_of[firings], minlength=paths.runs)
    live = ~case.is_absorbed(paths.last)
    stopped = np.isin(paths.last - 1, firings)
    if paths.ends is not None:
        stopped &= paths.ends == paths.times[paths.last]
    cut = live.any() and (stopped & (counts == counts.max()))[live].all()
    return int(counts.max()) if cut else None


def stated_ends(case: Case) -> Floats | None:
    """Up to when each run's state is known, if the log says so of all. A stopped run's stays so."""
    paths, stopped = case.paths, case.has_stopped[case.paths.last]
    if paths.ends is None and not (_is_marked(paths) | stopped).all():
        return None
    ends, _ = watched_until(case)
    return np.where(stopped, ends.max(), ends)


def _is_marked(paths: Observed) -> Mask:
    """By run: a last row that changes nothing marks the end."""
    same = (paths.states[paths.last] == paths.states[paths.last - 1]).all(axis=1)
    return np.asarray((np.diff(paths.offsets) > 1) & same)


def watched_until(case: Case) -> tuple[Floats, Floats]:
    """For each run, the earliest and the latest time at which watching it may have stopped.

    A log that ends with an event does not say how long the silence after it lasted. Ignoring that
    silence would make every rate look high, by about one event a run.
    """
    paths = case.paths
    last = paths.times[paths.last]
    if paths.ends is not None:
        ends = np.where(np.isfinite(paths.ends), np.maximum(paths.ends, last), last)
        return ends, ends
    lengths = np.diff(paths.offsets)
    is_known = _is_marked(paths) | (lengths == lengths.max())  # the longest may be cut by count
    return last, np.where(is_known, last, last.max())
