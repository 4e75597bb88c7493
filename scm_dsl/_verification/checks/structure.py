"""What the model cannot do, whatever the luck."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._base.wording import count_text, counted, joined
from scm_dsl._expr.printing import to_text
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._verification.checks import Check
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import blur, set_by_event
from scm_dsl._verification.data.firings import event_lines, is_due, judged_lines
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.reference.kinetics import METER_NOISE

_SOLVER_NOISE = 1e-9  # validity: the share of the largest count that a solver may lose in rounding
_OVERSHOOT = 1e-6  # validity: the share of a total by which a solver passes 0, and then clips
_ROUNDINGS = 1000  # validity: in single precision, a law drifts by so many units in the last place
_SUM_NOISE, _PER_COUNT = 1e-14, 1e-11  # rounding: the share of a total, and of a meter's counts
_SAME_VALUE = 1e-5  # rounding: a file may hold a parameter to only six digits
_MOST_LAWS, _LONGEST_LAW, _MOST_NAMES = 3, 40, 8  # wording: what fits in a line of the report


def run(case: Case, _: float) -> Iterator[Finding]:
    tests = [_numbers, _start, _parameters, _laws]
    if case.method.stochastic:
        tests += [_single_events if case.paths.events else _reachable, _stays_absorbed]
    for test in tests:  # each relies on those before
        if fault := next(test(case), None):
            yield Finding(fault, impossible=True)
            return
    laws = [to_text(law.expression) for law in case.model.laws]
    parts = ["whole counts" if case.method.stochastic else "finite counts", "the right start"]
    if laws:
        short = len(laws) <= _MOST_LAWS and all(len(law) < _LONGEST_LAW for law in laws)
        parts.append(f"{joined(laws) if short else counted(len(laws), 'total')} conserved")
    if case.method.stochastic:
        parts.append("only changes that the reactions can make")
    note = f"the law that gave {joined(case.paths.filled)} could not be checked"
    yield Finding(", ".join(parts), notes=(note,) if case.paths.filled else ())


def _numbers(case: Case) -> Iterator[str]:
    paths, states = case.paths, case.paths.states
    yield from _first_cell(case, ~np.isfinite(states), "")
    if case.method.stochastic:
        yield from _first_cell(case, states != states.round(), ", not a whole number")
        yield from _first_cell(case, np.abs(states) > 2**53, ", which may be an overflow")
        hint = ""
        if case.method.discrete_time and paths.states.min() < 0:
            hint = ": competing exits must share one draw, or they can take the same individuals"
        yield from _first_cell(case, states < 0, f", and counts cannot be negative{hint}")


def _first_cell(case: Case, bad: Mask, why: str) -> Iterator[str]:
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        name, value = case.network.compartment_names[column], case.paths.states[row, column]
        yield f"{name} is {count_text(value)} in {case.paths.place(int(row))}{why}"


def _precision(case: Case) -> Floats:
    """How far each count may be from its true value: rounding, if it is not a whole number."""
    states = case.paths.states
    if case.method.stochastic:
        return np.broadcast_to(0.0, states.shape)
    return np.asarray(case.last_place + _SOLVER_NOISE * np.abs(states).max())


def _start(case: Case) -> Iterator[str]:
    paths, rows, stochastic = case.paths, case.first_rows, case.method.stochastic
    expected = case.model.usual_start(stochastic=stochastic)
    wrong = np.abs(paths.states[rows] - expected) > _precision(case)[rows]
    if random := case.model.random_at_start(stochastic=stochastic):
        wrong &= ~np.isin(case.network.compartment_names, random)
        yield from _derived_counts(case)
    if not wrong.any():
        return
    run = int(wrong.any(axis=1).argmax())
    found, names = paths.states[rows[run]], case.network.compartment_names
    ours, theirs = (
        joined([f"{names[i]} = {count_text(each[i])}" for i in np.flatnonzero(wrong[run])])
        for each in (found, expected)
    )
    hint = "if that is meant, give the initial counts with --set or init="
    if (case.kinetics.identify(paths.states[rows] - expected) >= 0).all():
        hint = "that is one event on, so outputs may be recorded one event late"
    elif sorted(found) == sorted(expected):
        hint = f"the compartments may be in another order than {', '.join(names[:_MOST_NAMES])}"
    elif (paths.states[rows] != found).any():
        hint = "if the first row is not the start, check the times"
    yield f"run {paths.label(run)} starts with {ours}, but the model starts with {theirs}: {hint}"


def _derived_counts(case: Case) -> Iterator[str]:
    """A count such as `1000 - I(0)` has no draw of its own, so the row's other counts fix it."""
    randomness, known, rows = case.model.randomness, case.known_at_start, case.first_rows
    counts = known.keys() & case.kinetics.column.keys()
    for each in case.network.initial_counts:
        name, uses = each.name, randomness.uses.get(each.name, set())
        if name not in counts or name in randomness.drawn or not uses <= counts:
            continue
        others = {other: known[other] for other in uses}
        expected = case.model.initial_values(len(rows), others)[name]
        allowed = 0.5 if case.method.stochastic else _ROUNDINGS * _precision(case)[rows].sum(axis=1)
        for run in np.flatnonzero(np.abs(known[name] - expected) > allowed)[:1]:
            given = joined([f"{other} = {count_text(known[other][run])}" for other in sorted(uses)])
            yield (
                f"run {case.paths.label(run)} starts with {name} = {count_text(known[name][run])},"
                f" but with {given}, line {each.line} makes it {count_text(expected[run])}"
            )


def _parameters(case: Case) -> Iterator[str]:
    """One that the data shows may change only where an event that sets it can fire."""
    paths, rows = case.paths, case.paths.steps
    for name, values in case.shown.parameters.items():
        lines = [each for each in event_lines(case) if name in each.targets]
        if not all(each.timed for each in lines) or (lines and case.model.randomness.moves_events):
            continue
        changes = rows[~np.isclose(values[rows], values[rows + 1], rtol=_SAME_VALUE, atol=0)]
        after, now = (
            paths.times[changes] - (case.dt or 0) * case.is_leaping,
            paths.times[changes + 1],
        )
        if paths.events:
            after, now = (now + side * case.once(blur)[changes + 1] for side in (-1, 1))
        due = np.any([is_due(case, each, after, now) for each in lines] or [now < after], axis=0)
        why = f"{joined([*map(str, lines)])} is not due" if lines else "it is drawn once a run"
        hint = ": an event needs a row of its own, at its time" * bool(paths.events and lines)
        for row in changes[~due][:1]:
            yield (
                f"{name} goes from {values[row]:.6g} to {values[row + 1]:.6g} in"
                f" {paths.place(row + 1)}, though {why}{hint}"
            )


def _laws(case: Case) -> Iterator[str]:
    paths, precision = case.paths, _precision(case)
    for law in case.model.laws:
        columns = [case.kinetics.column[name] for name, _ in law.coefficients]
        weights = np.array([weight for _, weight in law.coefficients], float)
        totals = paths.states[:, columns] @ weights
        expected = np.full(len(totals), case.schedule.start[0][0, columns] @ weights)
        if case.model.randomness.uses:
            expected = totals[case.first_rows[paths.run_of]]
        allowed = precision[:, columns] @ np.abs(weights) + _SUM_NOISE * abs(expected)
        if not case.method.stochastic and _is_single(case):
            allowed += _ROUNDINGS * precision[:, columns].max(axis=0) @ np.abs(weights)
        if not case.method.stochastic:
            counts = paths.states[:, columns]
            ran_out = np.maximum.accumulate(counts > 0) & (counts == 0)
            allowed += _OVERSHOOT * abs(expected) * np.maximum.accumulate(ran_out.any(axis=1))
        broken = np.abs(totals - expected) > np.maximum(allowed, 0.5 * case.method.stochastic)
        if broken.any():
            row = int(broken.argmax())
            yield (
                f"{to_text(law.expression)} must stay {count_text(expected[row])}, but is"
                f" {count_text(totals[row])} in {paths.place(row)}: a reaction makes the wrong"
                " change, or a count was clipped at 0"
            )


def _is_single(case: Case) -> bool:
    states = case.paths.states
    return bool((states.astype(np.float32) == states).all() and (states != states.round()).any())


def _change(case: Case, row: int) -> str:
    paths, names = case.paths, case.network.compartment_names
    before, after = paths.states[row : row + 2]
    parts = [
        f"{names[i]} goes from {count_text(before[i])} to {count_text(after[i])}"
        for i in np.flatnonzero(before != after)
    ]
    return f"{joined(parts)} in {paths.place(row + 1)}"


def _single_events(case: Case) -> Iterator[str]:
    rows = case.paths.steps[~set_by_event(case, case.paths.steps)]
    for block in case.blocks(rows):
        jumps = case.jumps(block)
        unknown = jumps.any(axis=1) & (case.kinetics.identify(jumps) < 0)
        if unknown.any():
            hint = "if the rows are samples and not every event, leave out --events"
            if case.schedule.sets_counts:
                hint = (
                    "what an `at`, `every` or `when` line does needs a row of its own, at its time"
                )
            change = _change(case, block[unknown.argmax()])
            yield f"{change}, which no one reaction does{_undue(case)}: {hint}"


def _reachable(case: Case) -> Iterator[str]:
    kinetics, paths, schedule = case.kinetics, case.paths, case.schedule
    rows = paths.steps
    if schedule.sets_counts:
        if not schedule.ends_run.all() or case.model.randomness.moves_events:
            return
        rows = rows[
            ~schedule.timetable.due(paths.times[rows] - (case.dt or 0), paths.times[rows + 1])
        ]
    rising, falling = ((sign * kinetics.changes > 0).any(axis=0) for sign in (1, -1))
    units = np.gcd.reduce(kinetics.changes.astype(np.int64), axis=0).clip(1)
    for block in case.blocks(rows):
        jumps = case.jumps(block)
        bad = ((jumps > 0) & ~rising | (jumps < 0) & ~falling).any(axis=1)
        bad |= (jumps[:, units > 1] % units[units > 1]).any(axis=1)
        for meter in kinetics.meters.values():
            bad |= jumps @ meter < -METER_NOISE - _PER_COUNT * np.abs(jumps).sum(axis=1)
        if bad.any():
            change = _change(case, block[bad.argmax()])
            yield f"{change}, which the reactions cannot do{_undue(case)}"
        if case.has_every_step:
            yield from _overdrawn(case, block, jumps)


def _undue(case: Case) -> str:
    """Where a change that no reaction makes may be an event's, at the wrong time."""
    lines = [str(each) for each in judged_lines(case) if each.timed]
    return f", and {joined(lines)} is not due there" * bool(lines)


def _overdrawn(case: Case, rows: Ints, jumps: Floats) -> Iterator[str]:
    """In one step of a chain binomial, only those who were there at its start can leave."""
    kinetics = case.kinetics
    assert kinetics.sources is not None
    for source in np.unique(kinetics.sources[kinetics.sources >= 0]):
        exits = [int(each) for each in np.flatnonzero(kinetics.sources == source)]
        meters = [kinetics.meters[each] for each in exits if kinetics.counts_exactly(each)]
        left = (jumps @ sum(meters, np.zeros(jumps.shape[1]))).round()
        present = case.paths.states[rows, source]
        if (over := left > present).any():
            at = int(over.argmax())
            yield (
                f"{count_text(left[at])} leave {case.network.compartment_names[source]} in the step"
                f" after {case.paths.place(rows[at])}, when it holds {count_text(present[at])}:"
                " counts may be updated in turn within a step, or the steps may be shorter than dt"
            )


def _stays_absorbed(case: Case) -> Iterator[str]:
    for block in case.blocks(case.paths.steps):
        moving = block[case.jumps(block).any(axis=1) & ~case.has_stopped[block]]
        if (over := case.is_absorbed(moving)).any():
            yield f"{_change(case, moving[over.argmax()])}, though no reaction could fire"


CHECK = Check("structure", run, weight=0, gate=True)
