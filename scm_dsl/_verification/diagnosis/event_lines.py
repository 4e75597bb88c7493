"""Lines of the model that may be behind a failure which looks like a wrong rate."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._base.wording import counted, joined
from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import event_lines, is_due

_LONG_SILENCE = 6  # wording: in firings expected; one silence in 400 is so long
_MANY_SILENT, _FEWEST_SILENT = 0.02, 3  # wording: as a share of the runs, and as a number


def stop_lines(case: Case) -> str:
    return joined([str(each) for each in event_lines(case) if each.events[0].stops], last="or")


def unseen_parameters(case: Case) -> str:
    """Each parameter that the data hides, with the lines that give its values."""
    lines = {each.name: {each.line} for each in case.network.parameters}
    for name in set(case.unseen) - set(case.model.randomness.drawn):
        lines[name] = set()
    for event in case.network.events:
        for name in set(event.targets).intersection(case.unseen):
            lines[name].add(event.line)
    return joined([f"{x} (line {joined([*map(str, sorted(lines[x]))])})" for x in case.unseen])


def early_stops(case: Case) -> Iterator[str]:
    """A sentence, if many runs stand still to the end though they have not stopped."""
    paths = case.paths
    if not (case.method.stochastic and case.schedule.ends_run.any()) or case.hides_stops:
        return
    if len(frozen := frozen_rows(case)):
        yield (
            f"the simulator may stop too early: in {counted(len(frozen), 'run')}, nothing"
            f" changes to the end, though the test of {stop_lines(case)} does not hold (as in"
            f" {paths.place(int(frozen[0]))})"
        )


def frozen_rows(case: Case) -> Ints:
    """The rows from which runs stand still to the end, for far too long; or none, if few do."""
    paths = case.paths
    moves = paths.steps[case.jumps(paths.steps).any(axis=1)] + 1
    still = paths.offsets[:-1].copy()
    still[paths.run_of[moves]] = moves
    ends = paths.times[paths.last] if paths.ends is None else paths.ends
    rates = case.kinetics.propensities(paths.states[still], case.values(paths.last)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        silent = rates * (ends - paths.times[still]) > _LONG_SILENCE
    silent &= ~case.has_stopped[paths.last]
    is_common = silent.sum() >= max(_MANY_SILENT * paths.runs, _FEWEST_SILENT)
    return np.asarray(still[silent & is_common])


def before_first_miss(case: Case, row: int, exact: np.ndarray) -> Iterator[str]:
    """For the ODE: the line that acts just where the output first leaves the solution."""
    times, rows = case.paths.times, case.paths.rows(int(case.paths.run_of[row]))
    span = times[[row - 1]], times[[row]]
    if due := [str(each) for each in event_lines(case) if is_due(case, each, *span)[0]]:
        yield f"that is the first row after {joined(due)} fires: it may act late, or differently"
    is_held = [(x[row : rows.stop] == x[row]).all() for x in (case.paths.states, exact)]
    if case.schedule.ends_run.any() and any(is_held) and row + 1 < rows.stop:
        held = "both are" if all(is_held) else "the output is" if is_held[0] else "the solution is"
        yield f"{held} held from there on: check {stop_lines(case)}"


def leapt_triggers(case: Case) -> str:
    """Why correct leaps may be far from the exact process, if some `when` reads a count."""
    network, counts = case.network, case.kinetics.column
    tests = ((each.line, network.expand(each.condition)) for each in case.schedule.triggers)
    lines = dict.fromkeys(str(line) for line, test in tests if names_in(test) & counts.keys())
    if not (lines and case.is_leaping) or case.is_partial:
        return ""
    return (
        "the runs are not those of the exact process, but they fit leaps that read the test on"
        f" line {' or '.join(lines)} only as each ends, and so see a count cross it later and less"
        " often: take shorter leaps, or use an exact method"
    )
