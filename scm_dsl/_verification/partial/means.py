"""Paths that are each the mean of many runs, against the mean of a pool of reference runs.

The features are linear here, so the score of a mean is the mean of its runs' scores, and their
sum is a sum of independent terms. It is tested as in `e_process`, with the variance of the pool and
twice its range. That the pool shows both is an assumption: single runs cannot be ranked among it.
"""

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.inference.e_process import EProcess, MartingaleDifferences
from scm_dsl._verification.partial.gaussian import PathModel, is_approximate, observing
from scm_dsl._verification.partial.reference_runs import ReferenceRuns
from scm_dsl._verification.partial.whole_runs import Comparison, effects

FEWEST_POOLED, _MOST_POOLED = 2000, 20_000  # validity: a rare kind of run must be met; cost
_BUDGET = 5e8  # cost: in firings
_BEYOND_POOL = 2  # validity: a run may be so many times as far out as any in the pool
_MORE_VARIANCE = 1.1  # validity: the pool's variance is itself estimated


def compare_means(
    reference: ReferenceRuns, model: PathModel, allowed: Floats, level: float
) -> Comparison:
    """The scores, and unless the method is approximate, the mean over each window of time."""
    assert reference.case.record is not None
    panel, alike, count = reference.panel, observing(reference), len(model.at)
    runs = len(panel.given) * reference.case.record.mean_of
    size = int(np.clip(_BUDGET / reference.cost, FEWEST_POOLED, _MOST_POOLED))
    pool = reference.draw(reference.some(size), lambda each: model.features(alike(each)))
    middle, sizes = pool.mean(axis=0), pool.std(axis=0)
    windows = np.diag(1 / sizes.clip(1e-300))[:, model.whitening.any(axis=1) & (sizes > 0)]
    weights = np.hstack([model.whitening @ model.weights, *[windows][is_approximate(reference) :]])
    given, spread = alike(panel.given), (pool - middle) @ weights
    units = np.stack([_last_place(reference, at, each) for at, each in enumerate(given.T)]).T
    slack = model.features(units / 2).mean(axis=0) @ np.abs(weights)
    slack[:count] += allowed
    total = runs * (model.features(given).mean(axis=0) - middle) @ weights
    variance = _MORE_VARIANCE * runs * (1 + runs / size) * spread.var(axis=0)
    bound = _BEYOND_POOL * max(1, runs / size) * np.abs(spread).max(axis=0)[None]
    terms = MartingaleDifferences(total[None], variance[None], bound, bound).allowing(runs * slack)
    evidence = EProcess.start(len(total), 1).after(np.zeros(1, np.int64), terms)
    needed = evidence.minimum_detectable_effect(level / len(total))[:count] / runs
    return Comparison(
        evidence.p_value(level),
        float(np.abs(evidence.z[:count]).max()),
        effects(model, needed, model.slopes.diagonal() * model.steps),
        f"the mean of {runs:,} runs against that of {size:,} of the reference",
        "the mean path is further from the model's than that of so many runs can be",
    )


def _last_place(reference: ReferenceRuns, column: int, values: Floats) -> Floats:
    quantity = list(reference.panel.quantities.values())[column]
    scale = reference.case.scale if quantity.counts_individuals else 1
    assert reference.case.record is not None
    totals = values * reference.case.record.mean_of
    is_exact = np.allclose(totals, totals.round(), rtol=0, atol=1e-6) and (values % 1).any()
    return rounding(values / scale) * scale * (not is_exact)
