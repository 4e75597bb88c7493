"""What the warm-up chooses: the number of particles, and the proposal."""

import math
from typing import NamedTuple

import numpy as np

from scm_dsl._fitting.mcmc.chain import Draws, Proposal, fresh_seed
from scm_dsl._fitting.mcmc.workers import Workers
from scm_dsl._runtime.grids import Floats

FEWEST_PARTICLES, MOST_PARTICLES = 64, 20_480  # multiples of a workspace's lanes
_WANTED_SD = 1.1  # of the log-likelihood; 1 to 1.7 is best (Doucet and others, 2015)
_PLACES, _REPEATS = 16, 4  # which give that to within about 10%
_STEP = 2.38  # over the root of the dimension (Roberts, Gelman and Gilks, 1997)
_SHRUNK = 0.25  # of the old covariance: what is left of it if no proposal was accepted
_LEAST_JUMPING, _MOST_JUMPING = 0.1, 0.8


class Noise(NamedTuple):
    """Of the filter's log-likelihood."""

    sd: float
    worst_row: int


def noise_at(workers: Workers, positions: Floats, rng: np.random.Generator) -> Noise:
    """Pooled over some of the positions, since a chain sticks wherever the noise is large."""
    chosen = np.repeat(rng.choice(positions, _PLACES), _REPEATS, axis=0)
    points = workers.evaluate(list(chosen), [fresh_seed(rng) for _ in chosen])
    logliks = np.array([each.logliks for each in points]).reshape(_PLACES, _REPEATS, -1)
    usable = np.isfinite(logliks).all(axis=(1, 2))
    if usable.mean() < 0.5:  # which is so if a sixth of the passes fail
        return Noise(math.inf, int(np.isneginf(logliks).sum(axis=(0, 1)).argmax()))
    variance = logliks[usable].sum(axis=2).var(axis=1, ddof=1).mean()
    return Noise(math.sqrt(variance), int(logliks[usable].var(axis=1).sum(axis=0).argmax()))


def choose_particles(
    workers: Workers, positions: Floats, rng: np.random.Generator, most: int
) -> Noise:
    """Set the workers' number, by the rule that the variance falls as its inverse.

    It may pass `most` only while the filter cannot explain some row.
    """
    while True:
        noise, before = noise_at(workers, positions, rng), workers.particles
        wanted = before * min((noise.sd / _WANTED_SD) ** 2, 8.0)
        wanted = min(wanted, max(most, before) if noise.sd < math.inf else MOST_PARTICLES)
        workers.particles = FEWEST_PARTICLES * max(1, math.ceil(wanted / FEWEST_PARTICLES))
        if workers.particles < 2 * before:
            return noise._replace(sd=noise.sd * math.sqrt(before / workers.particles))


def first_proposal(covariance: Floats) -> Proposal:
    root = _root(covariance)
    return Proposal(root * _STEP / math.sqrt(len(root)), np.zeros(len(root)), root, 0.0)


def adapted(old: Proposal, draws: Draws) -> Proposal:
    """To the later half of the draws so far, after Haario, Saksman and Tamminen (2001).

    Steps follow the spread within chains, and jumps that of all the chains together. Each kind is
    proposed in proportion to the squared distance that it has gained for each try.
    """
    half = draws.positions.shape[1] // 2
    positions, moves = draws.positions[:, half:], int(draws.accepted[:, half:].sum())
    size, centre = positions.shape[2], positions.mean(axis=(0, 1))
    before, weight = old.step @ old.step.T * size / _STEP**2, moves / (moves + size + 2)

    def root_about(middle: Floats) -> Floats:
        gaps = (positions - middle).reshape(-1, size)
        return _root(weight * gaps.T @ gaps / len(gaps) + (1 - weight) * _SHRUNK * before)

    within, spread = root_about(positions.mean(axis=1, keepdims=True)), root_about(centre)
    gains = np.square(np.diff(positions, axis=1) @ np.linalg.inv(spread).T).sum(axis=2)
    jumped = draws.jumped[:, half + 1 :]
    by_jump, by_step = ((gains[kind].sum() + 1.0) / (kind.sum() + 1) for kind in (jumped, ~jumped))
    jumping = float(np.clip(by_jump / (by_jump + by_step), _LEAST_JUMPING, _MOST_JUMPING))
    return Proposal(within * _STEP / math.sqrt(size), centre, spread, jumping)


def _root(covariance: Floats) -> Floats:
    """Cholesky's, with enough on the diagonal that rounding cannot defeat it."""
    floor = 1e-9 * np.diag(covariance) + np.finfo(float).tiny
    return np.asarray(np.linalg.cholesky(covariance + np.diag(floor)), float)
