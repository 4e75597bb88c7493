"""A run ends when the test of a `stop when` holds, and not before. No chance is involved."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._base.wording import count_text, counted, joined
from scm_dsl._verification.checks import STOCHASTIC, Check, Needs
from scm_dsl._verification.data.case import SAME_TIME, Case
from scm_dsl._verification.diagnosis.event_lines import stop_lines
from scm_dsl._verification.diagnosis.finding import Finding


def run(case: Case, _: float) -> Iterator[Finding]:
    if fault := next(_goes_on(case), None) or next(_ends_early(case), None):
        yield Finding(fault, impossible=True)
        return
    stopped = int(case.has_stopped[case.paths.last].sum())
    doubt = f"no row meets the test of {stop_lines(case)}" * (not stopped)
    untested = [f"{stop_lines(case)}, but for the rows at which its test holds"] * case.hides_stops
    if case.is_censored:
        untested.append(f"why some runs end where the test of {stop_lines(case)} does not hold")
    detail = f"nothing changes after the stop, in {counted(stopped, 'run')}"
    yield Finding(detail, doubt=doubt, untested=tuple(untested))


def _goes_on(case: Case) -> Iterator[str]:
    paths = case.paths
    rows = paths.steps[case.has_stopped[paths.steps]]
    if case.is_leaping and case.schedule.triggers_read_time:  # a row may be one leap old
        rows = rows[case.has_stopped[rows - 1]]
    columns = dict(zip(case.kinetics.column, paths.states.T, strict=True))
    for name, values in (columns | dict(case.shown.parameters)).items():
        for row in rows[np.abs(values[rows + 1] - values[rows]) > 0][:1]:
            yield (
                f"{stop_lines(case)} should have ended {paths.place(row)}, but {name} goes on from"
                f" {count_text(values[row])} to {count_text(values[row + 1])}"
            )


def _ends_early(case: Case) -> Iterator[str]:
    """Where the source says when each run stopped, the state that it holds must meet the test."""
    paths, stated = case.paths, case.shown.stop_times
    if stated is None or case.is_hidden:
        return
    runs = np.flatnonzero(
        np.isfinite(stated) & (paths.events | (stated <= paths.times[paths.last]))
    )
    rows, times = paths.last[runs], stated[runs] + SAME_TIME * np.abs(stated[runs])
    met = case.has_stopped[rows] | case.schedule.stops(
        paths.states[rows], case.changing[rows], times
    )
    for run in runs[~met][:1]:
        state = zip(case.kinetics.column, paths.states[paths.last[run]], strict=True)
        yield (
            f"run {paths.label(run)} stops at t = {stated[run]:g}, where the test of"
            f" {stop_lines(case)} does not hold: {joined([f'{k} = {x:g}' for k, x in state])}"
        )


def _has_stop(case: Case) -> bool:
    return bool(case.schedule.ends_run.any())


_NEEDS: Needs = {**STOCHASTIC, "a `stop when`": _has_stop}
CHECK = Check("stops", run, _NEEDS, weight=0, gate=True, concerns=_has_stop)
