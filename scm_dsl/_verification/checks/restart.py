"""Restart the reference from each observed state, and set the observed next state among its own."""

from collections.abc import Iterator

from scm_dsl._verification.case import Case
from scm_dsl._verification.check import MAIN_WEIGHT, Check, Finding
from scm_dsl._verification.comparison import compare
from scm_dsl._verification.references import affordable_draws, restarts

_MOST_LEAPT = 5e7


def applies(case: Case) -> bool:
    sampled = not (case.paths.events or case.has_every_step or case.method == "ode")
    return sampled and not case.is_hidden


def run(case: Case, level: float) -> Iterator[Finding]:
    rows = case.paths.steps[~case.is_over(case.paths.steps)]
    how = "restarted from the same state"
    if case.method == "tau":
        # The allowance limits what can be seen, so more of the exact process would be wasted.
        rows = rows[:: int(case.events_per_run * case.paths.runs / _MOST_LEAPT) + 1]
        how += ", with allowance for the error of a leap"
    yield compare(case, level, rows, restarts(case, "restart"), affordable_draws(case), how)


CHECK = Check("restart", applies, run, MAIN_WEIGHT, decisive=True)
