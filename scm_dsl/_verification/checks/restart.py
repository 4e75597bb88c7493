"""Each next state among the engine's, restarted from the observed state. See `step_scores`."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._io.trajectories.observed import Ints
from scm_dsl._runtime.methods import method_named
from scm_dsl._verification.checks import MAIN_WEIGHT, NOTHING_HIDDEN, STOCHASTIC, Check, Needs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import without_pulses
from scm_dsl._verification.diagnosis.conclusion import conclude
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.allowances.leap_bias import ON_STEP, longest_leaps
from scm_dsl._verification.inference.step_draws import StepDraws, affordable_draws, restarts
from scm_dsl._verification.inference.step_scores import step_scores

_MOST_FIRINGS = 2e8  # cost: in the steps that are restarted
_MOST_LEAPT = 5e7  # cost: the same for leaps, whose bias allowance would waste more
_SHORTER = 5  # validity: reference leaps so much shorter have an error well within the allowance
_SHORT_DRAWS, _MOST_POISSON = 15, 2e7  # cost: draws by such leaps of a step, and variates in all
_SAMPLED_STEPS = 1000  # cost: those among which the shortest leap is looked for


def run(case: Case, level: float) -> Iterator[Finding]:
    rows = without_pulses(case, case.paths.steps[~case.is_absorbed(case.paths.steps)])
    how, for_variance = "restarted from the same state", None
    most = _MOST_LEAPT if case.is_leaping else _MOST_FIRINGS
    if not case.method.discrete_time and case.firings > most:
        share = most / case.firings
        if case.is_leaping:
            for_variance = _by_short_leaps(case, rows, share)
        rows = rows[case.random("thinning").random(len(rows)) < share]
        how += " (a random part of the data, since all would take too long)"
    if case.is_leaping:
        how += ", with allowance for the error of a leap"
    steps = StepDraws(rows, restarts(case, "restart"), affordable_draws(case))
    yield conclude(step_scores(case, steps, for_variance), level, f"{steps} {how}")


def _by_short_leaps(case: Case, rows: Ints, share: float) -> StepDraws | None:
    """The first runs, with draws by leaps that end on the rows, if that beats `share` of them."""
    paths, gap, some = case.paths, case.spans(rows).min(), rows[:: len(rows) // _SAMPLED_STEPS + 1]
    leap = min(gap, longest_leaps(case, some, paths.states[some], 0.0).min())
    dt = float(gap / np.ceil(_SHORTER * gap / leap - ON_STEP))
    steps = (paths.times - case.network.time.start) / dt
    cost = np.cumsum(case.spans(rows)) / dt * _SHORT_DRAWS * len(case.kinetics.names)
    kept = rows[cost <= _MOST_POISSON]
    if len(kept) <= share * len(rows) or np.abs(steps - steps.round()).max() > ON_STEP:
        return None
    return StepDraws(kept, restarts(case, "spread", (method_named("tau"), dt)), _SHORT_DRAWS)


_NEEDS: Needs = {
    **STOCHASTIC,
    "rows that are samples": lambda case: not (case.paths.events or case.has_every_step),
    **NOTHING_HIDDEN,
}
CHECK = Check("restart", run, _NEEDS, MAIN_WEIGHT, decisive=True)
