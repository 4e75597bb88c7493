"""A start for each chain, by the cross-entropy method (Rubinstein, 1999).

A search tries a cloud of points, and fits the next cloud to the best of them. It needs no slopes
and bears the filter's noise. Each chain has its own, so that R-hat can find out a second mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._fitting.mcmc.chain import Point, fresh_seed
from scm_dsl._fitting.mcmc.priors import Priors
from scm_dsl._fitting.mcmc.workers import Workers
from scm_dsl._runtime.grids import Floats

_MOST_ROUNDS, _PATIENCE = 60, 3  # in all, and with no gain
_KEPT = 0.3  # of the covariance from one round to the next, which keeps it of full rank
_IMPOSSIBLE = -1e9  # for each row that no particle explains, so that fewer such rows rank higher
_NEGLIGIBLE = 25.0  # a mode whose log density is so much lower holds no mass to speak of


@dataclass
class Search:
    rng: np.random.Generator
    cloud: Floats
    covariance: Floats
    best: Point | None = None
    level: float = -np.inf
    """The median score of the best points of the best round."""
    idle: int = 0

    def take(self, points: Sequence[Point]) -> None:
        """Learn from the cloud's points, and draw the next."""
        size = _cloud_size(self.cloud.shape[1])
        scores = np.array([_score(each) for each in points])
        ranked = [at for at in np.argsort(-scores)[: size // 4] if scores[at] > -np.inf]
        self.idle += 1
        if not ranked:
            return
        elite, level = self.cloud[ranked], float(np.median(scores[ranked]))
        # About the cloud's own centre, so that it stretches along its way (Hansen, 2016).
        gaps = elite - (self.cloud if self.best else elite).mean(axis=0)
        kept = _KEPT if self.best else _KEPT / len(points)
        self.covariance = kept * self.covariance + (1 - kept) * gaps.T @ gaps / len(elite)
        if level > self.level + 1.0:
            self.level, self.idle = level, 0
        if self.best is None or scores[ranked[0]] > _score(self.best):
            self.best = points[ranked[0]]
        if scores[ranked[0]] - np.median(scores) < 1.0 + self.cloud.shape[1]:
            self.idle = _PATIENCE  # the cloud is no wider than the posterior
        self.cloud = self.rng.multivariate_normal(
            elite.mean(axis=0), self.covariance, size, check_valid="ignore", method="eigh"
        )


def _cloud_size(dimensions: int) -> int:
    return 16 + 8 * dimensions


def _score(point: Point) -> float:
    total = point.log_prior + float(np.maximum(point.logliks, _IMPOSSIBLE).sum())
    return total if total == total else -np.inf


def _begun(priors: Priors, rng: np.random.Generator, *, guided: bool) -> Search:
    """From the prior. If `guided`, also from near the model's values: priors may be vague."""
    size = _cloud_size(len(priors.names))
    drawn = priors.positions(priors.quantiles(rng.random((2 * size, len(priors.names)))))
    middle = priors.positions(priors.quantiles(np.full((1, len(priors.names)), 0.5)))
    own = priors.positions(priors.defaults()[None])
    own = np.where(np.isfinite(own), own, np.nan_to_num(middle, posinf=0.0, neginf=0.0))
    drawn = np.where(np.isfinite(drawn), drawn, own)
    spread = np.clip(drawn.std(axis=0), 1e-300, np.maximum(1.0, abs(own[0]) / 4))
    near = own + 0.5 * spread * rng.standard_normal((size * guided, len(spread)))
    return Search(rng, np.concatenate([drawn, near]), np.diag(spread**2))


def searched(workers: Workers, rngs: Sequence[np.random.Generator]) -> list[Search]:
    """One for each generator, each with its `best`."""
    priors, errors = Priors(workers.problem), list[str]()
    searches = [_begun(priors, rng, guided=at == 0) for at, rng in enumerate(rngs)]
    for _ in range(_MOST_ROUNDS):
        if not (going := [each for each in searches if each.idle < _PATIENCE]):
            break
        seeds = [fresh_seed(each.rng) for each in going for _ in each.cloud]
        points = workers.evaluate([row for each in going for row in each.cloud], seeds)
        errors += [each.error for each in points if each.error][:1]
        for each in going:
            own, points = points[: len(each.cloud)], points[len(each.cloud) :]
            each.take(own)
        if not any(each.best for each in searches):
            reason = errors[0] if errors else "the priors allow none of them"
            raise InputError(f"the model could not run at any of the values tried: {reason}")
    first = max(searches, key=lambda each: each.level)
    return [each if each.level > first.level - _NEGLIGIBLE else first for each in searches]
