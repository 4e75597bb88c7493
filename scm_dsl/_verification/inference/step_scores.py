"""Scores of rows on a grid: each observed step is set among draws of that step from a reference.

Null hypothesis: given its start, the observed outcome x is exchangeable with the n draws, as in a
Monte Carlo test (Barnard 1963). With the LNA's weights W, which depend only on the start, a step's
score is W (x - mean of all n + 1): see `MartingaleDifferences.among`. Since x is part of that mean,
a share n/(n + 1) of the information is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.accumulator import ScoreAccumulator
from scm_dsl._verification.inference.allowances.leap_bias import bias_allowance
from scm_dsl._verification.inference.allowances.leap_variance import LeapVariance, in_pairs
from scm_dsl._verification.inference.e_process import MartingaleDifferences
from scm_dsl._verification.inference.lna import COPIES, Sensitivities, sensitivities
from scm_dsl._verification.inference.residuals import ResidualDiagnostics
from scm_dsl._verification.inference.scores import Groups, ScoreStatistics
from scm_dsl._verification.inference.step_draws import Sampler, StepDraws

_STEPS_FOR_BEND = 1500  # cost: the steps from which the mean score's bend is estimated
_REDRAWS = 30  # power: a step whose draws still hit 0 after so many tries is left out
_OVERSHOOT = "the spread of the leaps, as the model has a `when`"


def step_scores(
    case: Case, steps: StepDraws, for_variance: StepDraws | None = None
) -> ScoreStatistics:
    """The variance of leaps may be tested on steps and draws of its own."""
    sums, kept = ScoreAccumulator(case), steps.draws / (steps.draws + 1)
    groups = sums.groups
    diagnostics = None if case.is_leaping else ResidualDiagnostics(case, groups)
    variance = None
    # A leap overshoots a trigger's threshold, which changes the variance by any amount.
    if case.is_leaping and not case.schedule.triggers:
        variance = LeapVariance(case, groups, (for_variance or steps).draws)
        steps = replace(steps, rows=in_pairs(case, steps.rows))
    for rows, outcomes, residuals, lna, scores in _drawn(case, groups, steps):
        terms = MartingaleDifferences.among(scores)
        if case.is_leaping:
            terms = terms.allowing(kept * groups.extend(bias_allowance(case, rows, lna)))
        sums.add(rows, terms, kept * groups.information(lna))
        if case.kinetics.is_small:
            single = scores[:, : len(sums.fisher)]
            draws = single[..., 1:] + single[..., :1] / steps.draws  # about their own mean
            sums.fisher += kept * lna.fisher()
            sums.covariance += kept * (draws @ draws.mT).sum(axis=0) / (steps.draws - 1)
        if diagnostics:
            diagnostics.add(rows, scores, residuals, outcomes)
        if variance and not for_variance:
            variance.add(rows, lna, scores)
    if variance and for_variance:
        paired = replace(for_variance, rows=in_pairs(case, for_variance.rows))
        for rows, _, _, lna, scores in _drawn(case, groups, paired):
            variance.add(rows, lna, scores)
    found = sums.result(nonlinear_mean=_nonlinear_mean(case, steps.rows, sums.fisher))
    if diagnostics:
        return replace(found, residuals=diagnostics.families())
    noise = variance.untested() if variance else _OVERSHOOT
    untested = noise, "dependence between reactions, and memory"
    return replace(found, residuals=[variance.family()] if variance else [], untested=untested)


def _drawn(
    case: Case, groups: Groups, steps: StepDraws
) -> Iterator[tuple[Ints, Floats, Floats, Sensitivities, Floats]]:
    """By block: rows, outcomes, residuals, the LNA and scores. A last axis starts with the data."""
    sampler, width = among_survivors(case, steps.sampler), len(case.kinetics.column)
    for rows in case.blocks(steps.rows, max(steps.draws + 1, min(width, COPIES))):
        outcomes = np.empty((len(rows), width, steps.draws + 1))
        outcomes[..., 0] = case.paths.states[rows + 1]
        outcomes[..., 1:] = sampler(rows, steps.draws).swapaxes(1, 2)
        means = outcomes.reshape(-1, steps.draws + 1) @ np.ones(steps.draws + 1) / (steps.draws + 1)
        residuals, lna = outcomes - means.reshape(-1, width, 1), sensitivities(case, rows)
        single = lna.scores(residuals)
        yield rows, outcomes, residuals, lna, np.hstack([single, groups.members @ single])


def among_survivors(case: Case, sampler: Sampler) -> Sampler:
    """Where runs end early, the row in which a count reached 0 may have been left out.

    So a count that is never 0 in such data is not 0 in the draws either.
    """
    paths = case.paths
    if not case.is_censored:
        return sampler
    never = (paths.states[paths.steps + 1] > 0).all(axis=0)

    def draw(rows: Ints, draws: int) -> np.ndarray:
        result = sampler(rows, draws)
        for _ in range(_REDRAWS):
            step, which = np.nonzero((result[..., never] == 0).any(axis=-1))
            if not len(step):
                return result
            result[step, which] = sampler(rows[step], 1)[:, 0]
        result[step] = paths.states[rows[step] + 1, None]  # such a step then counts for nothing
        return result

    return draw


def _nonlinear_mean(case: Case, rows: Ints, fisher: Floats) -> Callable[[Floats], Floats]:
    """F e, plus the bend that the LNA shows on some of the steps, scaled up to all of them."""
    some = rows[:: len(rows) // _STEPS_FOR_BEND + 1 | 1]
    at_null = cache(lambda: sensitivities(case, some))

    def mean(errors: Floats) -> Floats:
        base, part = at_null(), at_null().fisher()
        moved = sensitivities(case, some, 1 + errors).flow - base.flow
        bend = base.scores(moved[..., None])[..., 0].sum(axis=0) - part @ errors
        return np.asarray(fisher @ errors + fisher.diagonal() / part.diagonal().clip(1e-300) * bend)

    return mean
