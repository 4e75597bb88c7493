"""In an event log, each reaction's firings against its compensator. See `log_scores`."""

from collections.abc import Iterator
from dataclasses import replace

from scm_dsl._base.wording import counted
from scm_dsl._verification.checks import MAIN_WEIGHT, NOTHING_HIDDEN, Check, Needs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.conclusion import conclude
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.log_scores import log_scores


def run(case: Case, level: float) -> Iterator[Finding]:
    statistics, firings, is_unsure = log_scores(case)
    notes = []
    if is_unsure:
        notes.append(
            "the log does not say when each run stopped being watched, which weakens the check:"
            " end each run with a row that repeats its last state at that time"
        )
    seen = f"{counted(firings, 'event')}, against the model's integrated propensities"
    yield replace(conclude(statistics, level, seen), notes=tuple(notes))


_NEEDS: Needs = {"an event log": lambda case: case.paths.events, **NOTHING_HIDDEN}
CHECK = Check("rates", run, _NEEDS, MAIN_WEIGHT, decisive=True)
