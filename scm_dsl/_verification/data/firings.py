"""Where in the rows a model's events fire."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scm_dsl._expr.distributions import draws_in
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._model.flat import Event
from scm_dsl._verification.data.case import Case

_MOST_SET_ASIDE = 0.5  # power: the share of the steps that the check of the rates can spare


@dataclass(frozen=True)
class LineOfEvents:
    """The events that one line of the model stands for."""

    events: Sequence[Event]
    places: Sequence[int]
    """Among the timed events, or else among the triggers."""

    @property
    def timed(self) -> bool:
        return self.events[0].timed

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(name for event in self.events for name in event.targets))

    def __str__(self) -> str:
        first = self.events[0]
        word = "every" if first.repeat else "at" if first.timed else "when"
        return f"the `{'stop ' * first.stops}{word}` on line {first.line}"


def event_lines(case: Case) -> list[LineOfEvents]:
    """In the order of the file."""
    found: dict[int, list[tuple[Event, int]]] = defaultdict(list)
    for events in (case.schedule.timetable.events, case.schedule.triggers):
        for place, event in enumerate(events):
            found[event.line].append((event, place))
    return [LineOfEvents(*zip(*found[line], strict=True)) for line in sorted(found)]


def judged_lines(case: Case) -> list[LineOfEvents]:
    """Those that have a test of their own. The steps of a grid judge any others with the rates."""
    counts = case.kinetics.column

    def is_judged(event: Event) -> bool:
        is_plain = not (event.repeat or event.transfers or draws_in(*event.values))
        if not counts.keys().isdisjoint(event.targets) and (case.paths.events or not is_plain):
            return True
        return case.shows_changes and any(name not in counts for name in event.targets)

    return [line for line in event_lines(case) if any(map(is_judged, line.events))]


def is_due(case: Case, line: LineOfEvents, after: Floats, now: Floats) -> Mask:
    return case.schedule.timetable.due(after, now, line.places) & line.timed


def without_pulses(case: Case, rows: Ints) -> Ints:
    """The steps in which no judged line is due to change a count, unless too few are left.

    A wrong transfer is then not taken for a wrong rate.
    """
    times, steps, pulsed = case.paths.times, case.paths.steps, np.zeros(len(case.paths.times), bool)
    for line in judged_lines(case):
        if not case.kinetics.column.keys().isdisjoint(line.targets):
            pulsed[steps] |= is_due(case, line, times[steps], times[steps + 1])
    return rows if pulsed.sum() > _MOST_SET_ASIDE * len(steps) else rows[~pulsed[rows]]
