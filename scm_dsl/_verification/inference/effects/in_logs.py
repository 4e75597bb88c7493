"""In an event log, the state just before a firing is a row, so no reaction blurs what it does.

A firing is looked for wherever the model says that there is one, so a missed one is an outcome too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import blur, stated_ends
from scm_dsl._verification.data.firings import LineOfEvents, is_due
from scm_dsl._verification.inference.compensator import watched_throughout
from scm_dsl._verification.inference.effects import DRAWS, Outcomes, affordable, beside_draws


@dataclass(frozen=True)
class _Instants:
    """Moments at which an event may fire, each with three rows."""

    before: Ints
    found: Ints
    """The state that the events find: `before`, or the next row if a reaction sets them off."""
    after: Ints
    start: Floats
    stop: Floats


def outcomes(log: Case, line: LineOfEvents, targets: list[str]) -> Iterator[Outcomes]:
    case, at = log.once(_filled), log.once(_instants)
    schedule, states, random = case.schedule, case.paths.states, case.random(str(line))
    were = schedule.tests(states[at.before], case.changing[at.before], at.start)
    fires = is_due(case, line, at.start, at.stop)
    if not line.timed:
        turned = schedule.tests(states[at.found], case.changing[at.before], at.stop) & ~were
        fires = np.asarray(turned[:, line.places].any(axis=1))
    for block in case.blocks(affordable(case, np.flatnonzero(fires)), DRAWS):
        each, rows = block.repeat(DRAWS), at.after[block]
        drawn, changing = states[at.found[each]], case.changing[at.before[each]]
        schedule.apply(drawn, changing, were[each], at.start[each], at.stop[each], None, random)
        values = beside_draws(case, targets, rows, drawn.round(), changing)
        rates = (
            case.kinetics.propensities(states[x], case.values(x)) for x in (at.found[block], rows)
        )
        unsure = sum(x.sum(axis=1) for x in rates) * 2 * case.once(blur)[rows]
        yield Outcomes(case.paths.run_of[rows], case.paths.times[rows], values, unsure)


def _filled(log: Case) -> Case:
    """With a row at each timed event, so that the parameters before the next are known."""
    return watched_throughout(log)[0]


def _instants(log: Case) -> _Instants:
    case, ends = log.once(_filled), stated_ends(log)
    assert ends is not None
    paths, moments = case.paths, case.schedule.discontinuities(float(ends.max()))
    runs, times = np.arange(paths.runs).repeat(len(moments)), np.tile(moments, paths.runs)
    width = case.once(blur)[paths.row_at(runs, times)]
    before, after = (paths.row_at(runs, times + side * width) for side in (-1, 1))
    timed = before, before, after, times - width, times + width

    rows = _setting_off(case) if not case.schedule.ends_run.all() else paths.steps[:0]
    now = paths.times[rows + 1]
    following = paths.row_at(paths.run_of[rows], now)
    fields = [
        np.concatenate(x) for x in zip(timed, (rows, rows + 1, following, now, now), strict=True)
    ]
    before, stop = fields[0], fields[-1]
    kept = np.flatnonzero(stop < ends[paths.run_of[before]])
    kept = kept[~case.has_stopped[before[kept]]]
    kept = kept[np.argsort(before[kept], kind="stable")]
    return _Instants(*(each[kept] for each in fields))


def _setting_off(case: Case) -> Ints:
    """The rows whose next is a reaction, at an instant of its own, that turns a trigger true."""
    schedule, states, times = case.schedule, case.paths.states, case.paths.times
    found, width = [], case.once(blur)
    for rows in case.blocks(case.paths.steps):
        now, changing = times[rows + 1], case.changing[rows]
        before, after = (schedule.tests(states[each], changing, now) for each in (rows, rows + 1))
        rows = rows[(after & ~before).any(axis=1) & (now > times[rows])]
        sides = (times[rows + 1] + side * width[rows + 1] for side in (-1, 1))
        earlier, later = (np.searchsorted(case.discontinuities, each) for each in sides)
        found.append(rows[(earlier == later) & (case.kinetics.identify(case.jumps(rows)) >= 0)])
    return np.concatenate(found)
