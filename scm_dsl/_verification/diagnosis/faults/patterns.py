"""Faults that leave a plain mark on the rows. Every constant here bears on wording alone."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scm_dsl._base.errors import Error
from scm_dsl._base.wording import count_text, counted, joined
from scm_dsl._io.trajectories.observed import Floats, Mask
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.event_lines import frozen_rows
from scm_dsl._verification.inference.allowances.solver_error import error_bound
from scm_dsl._verification.inference.step_draws import restarts

_SAMPLED_STEPS = 2999  # those in which a count is given the chance to move
_SURELY = 20  # so many expected cases of something are never all missing by chance
_MOST = 0.6  # the share of the cases that must bear a mark
_FROZEN_RUNS = 200  # those that are looked at
_QUIET = 0.5  # a step with under so many expected firings has none more often than not
_BY_CHANCE = 0.1  # the share of such steps in which one firing may undo another


def never_updated(case: Case, *, impossible: bool) -> Iterator[str]:
    """Unless the rows are `impossible`, the reactions that would change the count may not fire."""
    states, kinetics = case.paths.states, case.kinetics
    if not (len(case.paths.steps) and np.isfinite(states).all()):
        return
    stuck = (states == states[case.paths.offsets[case.paths.run_of]]).all(axis=0)
    stuck &= kinetics.changes.any(axis=0)
    if stuck.any():
        stuck &= _should_move(case)
    if not stuck.any():
        return
    columns = np.flatnonzero(stuck)
    names = [case.network.compartment_names[at] for at in columns]
    by = [kinetics.names[at] for at in np.flatnonzero(kinetics.changes[:, stuck].any(axis=1))]
    verb, it = ("is", "it") if len(names) == 1 else ("are", "them")
    value = f"{names[0]} stays at {count_text(states[0, columns[0]])} in every row"
    if np.ptp(states[:, columns[0]]):
        value = f"{names[0]} keeps its first value in every run"
    if impossible:
        yield f"{joined(names)} {verb} never updated: {value}, though {joined(by)} should change it"
    else:
        yield (
            f"{joined(names)} {verb} never updated, or {joined(by, last='or')}, which should change"
            f" {it}, never fires: {value}"
        )


def _should_move(case: Case) -> Mask:
    """By compartment. A count that is rarely reached, or left at once, may rightly look stuck."""
    states, steps = case.paths.states, case.paths.steps
    with suppress(Error):  # the reference may not run from a state that the model cannot reach
        if not case.method.stochastic:
            bound = case.once(error_bound)
            return np.asarray((np.abs(bound.exact - bound.exact[0]) > bound.allowed).any(axis=0))
        if (states == states.round().clip(0)).all():
            rows = steps[:: len(steps) // _SAMPLED_STEPS + 1 | 1]
            moved = restarts(case, "stuck counts")(rows, 1)[:, 0] != states[rows]
            return np.asarray(moved.sum(axis=0) >= _SURELY)
    return np.zeros(states.shape[1], bool)


def held_before_absorption(case: Case) -> Iterator[str]:
    """No run is absorbed, and many stand still to the end, one firing short of it."""
    kinetics, paths = case.kinetics, case.paths
    if not (case.method.stochastic and kinetics.is_small) or case.network.events:
        return
    frozen = frozen_rows(case)
    if not len(frozen) or _is_dead(case, paths.states[paths.last], paths.last).any():
        return
    rows = frozen[:_FROZEN_RUNS]
    is_last = _would_finish(case, rows)
    if is_last.any(axis=0).mean() >= _MOST:
        row, last = rows[is_last.any(axis=0).argmax()], kinetics.names[is_last.sum(axis=1).argmax()]
        yield (
            f"the state from before the last event is held: in {counted(len(frozen), 'run')},"
            f" nothing changes to the end, though one more {last} would finish the run (as in"
            f" {paths.place(int(row))}), so fill the remaining rows with the state after that event"
        )


def ends_one_event_short(case: Case) -> Iterator[str]:
    """A phrase that follows "not tested:". Such logs pass, as if they were cut short on purpose."""
    paths = case.paths
    if not (paths.events and case.kinetics.is_small) or case.network.events or paths.runs < _SURELY:
        return
    is_short = _would_finish(case, paths.last[:_FROZEN_RUNS]).any(axis=0)
    if is_short.mean() >= _MOST and not _is_dead(case, paths.states[paths.last], paths.last).any():
        yield (
            "the last event: no run is absorbed, and most end one firing short of it, so check that"
            " the state from before that event is not held"
        )


def _would_finish(case: Case, rows: np.ndarray) -> Mask:
    """`(reactions, rows)`: whether it can fire, and nothing could after that."""
    states, kinetics = case.paths.states[rows], case.kinetics
    can_fire = kinetics.propensities(states, case.values(rows)).T > 0
    return np.asarray(can_fire & _is_dead(case, states + kinetics.changes[:, None], rows))


def _is_dead(case: Case, states: Floats, rows: np.ndarray) -> Mask:
    return np.asarray(~case.kinetics.propensities(states, case.values(rows)).any(axis=-1))


def one_event_too_many(case: Case) -> Iterator[str]:
    """An exact method that fires the event after the interval too, and so is never still."""
    if not case.method.exact or case.paths.events or case.grid is None:
        return
    steps, kinetics = case.paths.steps, case.kinetics
    rows = steps[: case.block_length()]
    rates = kinetics.propensities(case.paths.states[rows], case.values(rows)).sum(axis=1)
    jumps = case.jumps(rows[(rates > 0) & (rates * case.spans(rows) < _QUIET)])
    if len(jumps) < _SURELY or (~jumps.any(axis=1)).mean() > _BY_CHANCE:
        return
    if (kinetics.identify(jumps) >= 0).mean() >= _MOST:
        yield (
            "the loop takes one step too many in each interval: an event fires even in those that"
            " should mostly have none, so check that the one which falls after the end is dropped"
        )
