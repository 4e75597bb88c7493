"""On a grid, the steps in which a line is due, each among draws of that step, reactions and all."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import SAME_TIME, Case
from scm_dsl._verification.data.firings import LineOfEvents, is_due
from scm_dsl._verification.inference.allowances.leap_bias import leap_errors, longest_leaps
from scm_dsl._verification.inference.effects import DRAWS, Outcomes, affordable, beside_draws
from scm_dsl._verification.inference.step_draws import binomial_outcomes, restarts

_MOST_FIRINGS = 1e7  # cost: in the steps that are restarted
_FEWEST_STEPS = 30  # power: those that are restarted at any cost
_MARGIN = 2  # validity: the error of a leap is known only to first order


def outcomes(case: Case, line: LineOfEvents, targets: list[str]) -> Iterator[Outcomes]:
    """Unless the data has every step, the targets are all counts, or all parameters."""
    paths, random = case.paths, case.random(str(line))
    rows = paths.steps[~case.has_stopped[paths.steps]]
    rows = affordable(case, rows[is_due(case, line, paths.times[rows], paths.times[rows + 1])])
    by_engine = not case.has_every_step and targets[0] in case.kinetics.column
    if by_engine and not case.method.discrete_time:
        rows = rows[: int(_MOST_FIRINGS * len(paths.steps) / (case.firings + 1)) + _FEWEST_STEPS]
    if not (by_engine or case.has_every_step):
        rows = _surely_fired(case, rows)
    restart = restarts(case, f"restart {line}")
    for block in case.blocks(rows, DRAWS):
        each, allowed = block.repeat(DRAWS), None
        states, changing = paths.states[each], case.changing[each]
        if case.has_every_step:
            states, changing = binomial_outcomes(case, block, DRAWS, random)
        elif by_engine:
            states = restart(block, DRAWS).reshape(states.shape).astype(float)
        else:
            were = case.schedule.tests(states, changing, paths.times[each])
            span = paths.times[each], paths.times[each + 1]
            dt = case.dt if case.method.discrete_time else None
            case.schedule.apply(states, changing, were | True, *span, dt, random)
        if by_engine and case.is_leaping:
            allowed = _leap_error(case, block)[:, [case.kinetics.column[x] for x in targets]]
        values = beside_draws(case, targets, block + 1, states, changing)
        yield Outcomes(paths.run_of[block], paths.times[block + 1], values, allowed=allowed)


def sees_parameters(case: Case) -> bool:
    """Whether what events make of the parameters in a step can be drawn from its start alone."""
    schedule, network = case.schedule, case.network
    ending = (network.expand(event.condition) for event in schedule.triggers if event.stops)
    exprs = [v for e in network.events for x, v in e.assignments if x in schedule.varying]
    is_plain = names_in(*ending).isdisjoint(network.changing_parameters)
    is_plain &= not (case.is_leaping and network.reads_time(*exprs))  # `t` may be a leap's end
    return case.has_every_step or (is_plain and not schedule.follows_state)


def _surely_fired(case: Case, rows: Ints) -> Ints:
    """A stop within a step may come first. Whether it does must not hang on what is drawn."""
    if not case.schedule.ends_run.any():
        return rows
    starts, ends = case.paths.times[rows], case.paths.times[rows + 1]
    margin = SAME_TIME * np.abs(ends)
    early = case.schedule.timetable.due(starts, ends - margin)
    return np.asarray(rows[~early & ~case.has_stopped[rows + 1]])


def _leap_error(case: Case, rows: Ints) -> Floats:
    """In each count: the rates' errors over the step, and a leap on the event's wrong side."""
    spans, worst = case.spans(rows), []
    for each in (rows, rows + 1):
        states = case.paths.states[each]
        leaps = np.minimum(longest_leaps(case, rows, states, 0.0), spans)
        errors = leap_errors(case, rows, states, 0.0, leaps)
        rates = case.kinetics.smooth(states, case.values(each))
        worst.append(rates * (errors * spans[:, None] + leaps[:, None]))
    return np.asarray(_MARGIN * np.max(worst, axis=0) @ np.abs(case.kinetics.changes))
