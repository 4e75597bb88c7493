"""Restart the reference from each observed state, and set the observed next state among its own."""

from collections.abc import Iterator

from scm_dsl._verification.case import Case
from scm_dsl._verification.check import MAIN_WEIGHT, Check, Finding
from scm_dsl._verification.comparison import compare
from scm_dsl._verification.references import affordable_draws, restarts

# Firings in the steps that are restarted. The allowance for a leap would waste more of them.
_MOST_FIRINGS, _MOST_LEAPT = 2e8, 5e7


def applies(case: Case) -> bool:
    sampled = not (case.paths.events or case.has_every_step or case.method == "ode")
    return sampled and not case.is_hidden


def run(case: Case, level: float) -> Iterator[Finding]:
    rows = case.paths.steps[~case.is_over(case.paths.steps)]
    how = "restarted from the same state"
    if case.method != "binomial":
        most = _MOST_LEAPT if case.method == "tau" else _MOST_FIRINGS
        share = most / max(case.events_per_run * case.paths.runs, most)
        if share < 1:
            rows = rows[case.random("thinning").random(len(rows)) < share]
            how += " (a random part of the data, since all would take too long)"
    if case.method == "tau":
        how += ", with allowance for the error of a leap"
    yield compare(case, level, rows, restarts(case, "restart"), affordable_draws(case), how)


CHECK = Check("restart", applies, run, MAIN_WEIGHT, decisive=True)
