"""A Gaussian model of the observed path, from reference runs that no test sees.

If a run's features f have mean m and covariance V, and moving direction k shifts m at the slope
g_k, then the score for that direction is g_k' V^-1 (f - m). This is the score of Wood's (2010)
synthetic likelihood, less its term in the slope of V. The slopes are central differences. A
poor model costs power and never validity, since the scores are only statistics to rank runs by.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from scm_dsl._base.errors import Error
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.partial.features import PathFeatures, SeriesSet
from scm_dsl._verification.partial.reference_runs import ReferenceRuns

_FEWEST, _MOST = 32, 256  # power: the runs at each end of a difference
_BASE = 8  # power: the covariance is from so many times as many runs
_FIRST_STEP, _LONGEST_STEP = 0.05, 0.3  # power: shares of a value; a longer step is not linear
_SHIFT, _NEAR = 1.2, 1.7  # power: a step should move a score by this, within this factor
_ROUNDS, _MOST_SHRINK = 4, 30  # cost: the tries at a step, and the most that one try changes it
_RIDGE = 1e-3  # rounding: added to the features' correlations, some of which repeat others
_APPROXIMATE_RIDGE = 0.1  # validity: in finer detail, right leaps differ from each other
_CONSTANT = 1e-9  # rounding: a feature that varies by this share of its size does not vary


@dataclass(frozen=True, eq=False)
class PathModel:
    at: Floats
    """The value of each direction, at which it was fitted."""
    features: PathFeatures
    mean: Floats
    whitening: Floats
    """From features less their mean to numbers that are uncorrelated, with variance 1."""
    weights: Floats
    """From those to a score for each direction, with variance 1. 0 if it could not be moved."""
    steps: Floats
    """Half the distance between the ends of each difference."""
    ends: Floats
    """`(directions, 2, runs, scores)`: the scores of further runs at those ends."""

    def standardised(self, runs: Floats) -> Floats:
        return np.asarray((self.features(runs) - self.mean) @ self.whitening)

    def scores(self, runs: Floats) -> Floats:
        return np.asarray(self.standardised(runs) @ self.weights)

    @property
    def slopes(self) -> Floats:
        """`(scores, directions)`: of each score's mean."""
        shifts = (self.ends[:, 1] - self.ends[:, 0]).mean(axis=1)
        return np.asarray(shifts.T / (2 * self.steps))

    @property
    def noise(self) -> float:
        """The standard error of a slope times its step."""
        return float(np.sqrt(0.5 / self.ends.shape[2]))

    @property
    def covariance(self) -> Floats:
        """Of one run's scores."""
        return np.asarray(self.weights.T @ self.weights)


def is_approximate(reference: ReferenceRuns) -> bool:
    """Whether right simulators may differ in law from the reference."""
    return reference.case.is_leaping or not reference.case.method.stochastic


def observing(reference: ReferenceRuns) -> Callable[[Floats], Floats]:
    """What makes the engine's runs like the data's. Means are rounded after they are taken."""
    if is_linear(reference):
        return lambda runs: np.where(reference.panel.seen, runs, 0.0)
    return reference.panel.alike


def is_linear(reference: ReferenceRuns) -> bool:
    return reference.case.record is not None and reference.case.record.mean_of > 1


def fit(reference: ReferenceRuns, at: Floats, steps: Floats | None = None) -> PathModel:
    """`steps` are those to try first."""
    batches = _BASE + 5 * len(at)
    size = max(reference.affordable(_MOST * batches) // batches, _FEWEST)
    alike, series = observing(reference), SeriesSet.of(reference.panel)
    pilot = reference.draw(reference.some(size), alike, at)
    features = PathFeatures.fit(series, pilot, linear=is_linear(reference))
    runs = np.tile(reference.some(_BASE * size // 2), 2)
    base = reference.draw(runs, lambda each: features(alike(each)), at)
    mean, spread = base.mean(axis=0), base - base.mean(axis=0)
    if reference.differ:  # what the runs' own values do is no noise, as it cancels in each set
        spread = np.subtract(*np.split(base, 2)) / np.sqrt(2)
    whitening = _whitening(
        spread, mean, _APPROXIMATE_RIDGE if is_approximate(reference) else _RIDGE
    )
    ends = partial(_ends, reference, lambda x: (features(alike(x)) - mean) @ whitening, at, size)
    scales = np.maximum(np.abs(at), np.abs(reference.values))
    scales[scales == 0] = 1
    first = _FIRST_STEP * scales if steps is None else steps
    found = [_difference(partial(ends, k), first[k], scales[k]) for k in range(len(at))]
    weights = np.array([shift for _, shift, _ in found]).T
    weights /= (spread @ whitening @ weights).std(axis=0) + 1e-300
    weights[:, np.abs(weights).max(axis=0) > 1 / _CONSTANT] = 0
    further = np.array([each @ weights for _, _, each in found])
    return PathModel(
        at, features, mean, whitening, weights, np.array([x[0] for x in found]), further
    )


def _whitening(spread: Floats, mean: Floats, ridge: float) -> Floats:
    sizes = spread.std(axis=0)
    inverse = np.where(sizes > _CONSTANT * (np.abs(mean) + _CONSTANT), 1 / (sizes + 1e-300), 0)
    scaled = spread * inverse
    # The covariance of few runs has false small directions.
    ridge += (scaled.shape[1] / len(scaled)) ** 2
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    return np.asarray(inverse[:, None] * axes / np.sqrt(variances.clip(0) + ridge))


def _ends(
    reference: ReferenceRuns,
    describe: Callable[[Floats], Floats],
    at: Floats,
    size: int,
    direction: int,
    step: float,
) -> Floats:
    """`(2, runs, features)`, two steps apart: around `at`, or to a side on which the model runs."""
    runs, unit = reference.some(size), step * (np.arange(len(at)) == direction)
    for sides in (-1, 1), (0, 2), (-2, 0):
        try:
            found = np.array([reference.draw(runs, describe, at + k * unit) for k in sides])
        except Error:
            continue
        if np.isfinite(found).all():
            return found
    return np.zeros((2, size, describe(reference.panel.given[:1]).shape[1]))


def _difference(
    ends: Callable[[float], Floats], step: float, scale: float
) -> tuple[float, Floats, Floats]:
    """A step that shows above the noise and no more, its shift, and further runs at its ends."""
    for rounds_left in reversed(range(_ROUNDS)):
        changes = np.diff(ends(step), axis=0)[0] / 2
        # The product of two halves' means has none of the bias of a mean's square.
        size = np.sqrt(max(changes[::2].mean(axis=0) @ changes[1::2].mean(axis=0), 1e-300))
        factor = np.clip(_SHIFT / size, 1 / _MOST_SHRINK, _MOST_SHRINK)
        better = min(float(step * factor), _LONGEST_STEP * scale)
        if 1 / _NEAR < better / step < _NEAR or not rounds_left:
            break
        step = better
    return step, changes.mean(axis=0), ends(step)
