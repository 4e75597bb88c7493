"""Scores of whole runs, where the data hides parameters that are drawn, or that triggers set.

The reference cannot be restarted without those parameters. So they are guessed from the rows, or
taken at their means, and a run's score is sum(W (change - expected change)) over its steps, with
the LNA's weights W. Null hypothesis: it is exchangeable with the scores of reference runs, whose
parameters are guessed in the same way. A wrong guess adds noise, and no bias.
"""

from dataclasses import replace

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import without_pulses
from scm_dsl._verification.inference import reference_sample
from scm_dsl._verification.inference.allowances.leap_bias import bias_allowance
from scm_dsl._verification.inference.lna import COPIES, sensitivities
from scm_dsl._verification.inference.scores import (
    OVERALL,
    TRIGGERED,
    Groups,
    ScoreStatistics,
    ScoreSums,
)

_SCRATCH = 8  # cost: the arrays of a block beside the LNA's


def run_scores(case: Case, copies: int) -> ScoreStatistics:
    groups, kept = Groups.of(case.kinetics.names), copies / (copies + 1)
    overall = ScoreSums.start(case.paths.runs, groups, None, OVERALL)
    triggered, broad = (
        ScoreSums.start(case.paths.runs, groups, groups.broad, TRIGGERED),
        groups.broad,
    )
    fisher, covariance = np.zeros((2, *[len(case.kinetics.names) * case.kinetics.is_small] * 2))
    for sample in reference_sample.on_grid(case, "balances", copies):
        runs = sample.runs
        (scores, *rest), matrix = _by_run(
            replace(case, paths=sample.paths, shown=sample.shown), groups
        )
        information, bias = (
            kept * each.reshape(2, -1, len(runs), each.shape[-1]).mean(axis=1) for each in rest
        )
        bias *= not reference_sample.has_same_law(case)
        whole, later = (sample.differences(scores[k]).allowing(bias[k]) for k in (0, 1))
        overall = overall.after(runs, whole, information[0])
        triggered = triggered.after(runs, later[:, broad], information[1][:, broad])
        if case.kinetics.is_small:
            fisher += kept * matrix / (copies + 1)
            covariance += kept * np.atleast_2d(np.cov(scores[0, :, : len(fisher)].T)) * len(runs)
    matrices = fisher if case.kinetics.is_small else None, covariance
    unseen = "the spread within a step, and the moment at which a `when` acts, which the rows hide"
    if not case.schedule.follows_state:
        unseen = "the spread within a step, since whole runs are compared"
    return ScoreStatistics(case, groups, overall, [triggered], *matrices, untested=(unseen,))


def _by_run(case: Case, groups: Groups) -> tuple[Floats, Floats]:
    """Scores, information and bias allowance, each `(overall or after an event, runs, groups)`.

    Then the Fisher information of all the runs, if the network is small.
    """
    paths, fisher = case.paths, np.zeros(())
    sums = np.zeros((3, 2, paths.runs, len(groups.names)))
    is_used = np.isin(np.arange(len(paths.times)), without_pulses(case, paths.steps))
    is_used &= ~case.has_stopped
    for rows in case.blocks(paths.steps, min(paths.states.shape[1], COPIES) + _SCRATCH):
        # When in a step the event fired is not known, so that step would only add noise.
        rows = rows[~(case.has_changed[rows + 1] & case.schedule.follows_state)]
        if not len(rows := rows[is_used[rows]]):
            continue
        lna = sensitivities(case, rows)
        residuals = case.jumps(rows) - lna.flow
        single = lna.scores(residuals[..., None])[..., 0]
        bias = bias_allowance(case, rows, lna) if case.is_leaping else np.zeros_like(single)
        values = groups.extend(single), groups.information(lna), groups.extend(bias)
        present, firsts = np.unique(paths.run_of[rows], return_index=True)
        for into, value in zip(sums, values, strict=True):
            into[0, present] += np.add.reduceat(value, firsts)
            into[1, present] += np.add.reduceat(value * case.has_changed[rows, None], firsts)
        if case.kinetics.is_small:
            fisher = fisher + lna.fisher()
    return sums, fisher
