"""Each step of a chain binomial among draws that are made with no engine. See `step_scores`."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._verification.checks import MAIN_WEIGHT, NOTHING_HIDDEN, Check, Needs
from scm_dsl._verification.data.case import SAME_TIME, Case
from scm_dsl._verification.data.firings import without_pulses
from scm_dsl._verification.diagnosis.conclusion import conclude
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.step_draws import StepDraws, affordable_draws, binomial_steps
from scm_dsl._verification.inference.step_scores import step_scores

_EXACT_STEP = 2**-20  # rounding: multiples of this add up with no error


def run(case: Case, level: float) -> Iterator[Finding]:
    rows = without_pulses(case, case.paths.steps[~case.is_absorbed(case.paths.steps)])
    if case.dt is not None and case.dt % _EXACT_STEP:
        # Whether 300 steps of 0.1 have reached a change at t = 30 is a matter of rounding.
        times, changes = case.paths.times[rows], case.discontinuities
        width = SAME_TIME * np.abs(times)
        rows = rows[
            changes.searchsorted(times - width) == changes.searchsorted(times + width, "right")
        ]
    steps = StepDraws(rows, binomial_steps(case, "steps"), affordable_draws(case))
    yield conclude(step_scores(case, steps), level, f"{steps} made from the model alone")


_NEEDS: Needs = {
    "a chain binomial's every step": lambda case: case.has_every_step,
    **NOTHING_HIDDEN,
}
CHECK = Check("steps", run, _NEEDS, MAIN_WEIGHT, decisive=True)
