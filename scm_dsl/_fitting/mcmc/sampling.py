"""A fit from beginning to end: find the starts, warm up, and draw."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.progress import progress
from scm_dsl._base.wording import counted
from scm_dsl._fitting.likelihood import likelihood_of
from scm_dsl._fitting.mcmc.chain import Chain, Draws, Point, Proposal, advance, fresh_seed
from scm_dsl._fitting.mcmc.search import searched
from scm_dsl._fitting.mcmc.tuning import (
    FEWEST_PARTICLES,
    MOST_PARTICLES,
    Noise,
    adapted,
    choose_particles,
    first_proposal,
    noise_at,
)
from scm_dsl._fitting.mcmc.workers import Workers
from scm_dsl._fitting.problem import IMPOSSIBLE_ADVICE, Problem
from scm_dsl._runtime.grids import Floats

_SEARCH_PARTICLES = 2 * FEWEST_PARTICLES
_EARLY_PARTICLES = 2048  # at most; far from the mode, the noise says little of what will be needed
_WINDOWS, _GROWTH = 10, 1.45  # of the warm-up: each ends so many times later than the one before
_RETUNED_AFTER = 7  # windows, which is a third of the warm-up
_TRIES_TO_START = 20
LEAST_DRAWS = 8  # for R-hat, which cuts each chain in two
TOO_NOISY = 3.0  # an sd of the log-likelihood at which a chain hardly moves


@dataclass(frozen=True, eq=False)
class Sample:
    problem: Problem
    draws: Draws
    """After the warm-up."""
    wanted: int
    """For each chain. There are fewer if the fit was interrupted."""
    warmup: int
    particles: int
    noise: Noise | None
    error: str
    """The first reason why the model could not run at a proposal."""

    @property
    def interrupted(self) -> bool:
        return len(self.draws.values[0]) < self.wanted


def default_warmup(dimensions: int) -> int:
    return max(1000, 250 * dimensions)


def sample(workers: Workers, chains: int, draws: int, warmup: int, particles: int | None) -> Sample:
    sampler = _Sampler(workers, particles)
    with progress("finding a start", None):
        sampler.start(chains)
    with progress("warming up", warmup) as done:
        sampler.warm_up(warmup, done)
    blocks, sampler.error = list[Draws](), ""
    try:
        with progress("drawing", draws) as done:
            for block in sampler.blocks(draws, done):
                blocks.append(block)
    except KeyboardInterrupt:
        if sum(each.values.shape[1] for each in blocks) < LEAST_DRAWS:
            raise
    made = Draws.joined(blocks)
    _pass_on_warnings(workers.problem, made)
    return Sample(
        workers.problem, made, draws, warmup, workers.particles, sampler.noise, sampler.error
    )


def _pass_on_warnings(problem: Problem, draws: Draws) -> None:
    """The solver's, at each chain's last draw. At a proposal that was refused they mean nothing."""
    if not problem.job.spec.method.stochastic:
        for values, seed in zip(draws.values[:, -1], draws.seeds[:, -1].tolist(), strict=True):
            problem.job.warn(likelihood_of(problem, 1).run(problem.named(values), seed).diagnostics)


class _Sampler:
    _chains: list[Chain]
    _proposal: Proposal

    def __init__(self, workers: Workers, particles: int | None) -> None:
        self._workers, self._problem = workers, workers.problem
        self._choosing = particles is None
        self._rng = np.random.default_rng(self._problem.job.spec.seed)
        self.noise: Noise | None = None
        self.error = ""
        workers.particles = 1 if self._problem.is_exact else particles or _SEARCH_PARTICLES

    def start(self, chains: int) -> None:
        searches = searched(self._workers, self._rng.spawn(chains))
        starts = [each.best for each in searches if each.best]
        self._proposal = first_proposal(np.mean([each.covariance for each in searches], axis=0))
        if self._choosing:
            self._tune(np.array([each.position for each in starts]), _EARLY_PARTICLES)
        self._settle([each.position for each in starts], self._rng.spawn(chains))

    def warm_up(self, steps: int, done: Callable[[int], None]) -> None:
        blocks, made = list[Draws](), 0
        for window in range(1, _WINDOWS + 1):
            if (end := math.ceil(steps / _GROWTH ** (_WINDOWS - window))) > made:
                blocks += self.blocks(end - made, done)
                draws, made = Draws.joined(blocks), end
                self._proposal = adapted(self._proposal, draws)
            if window == _RETUNED_AFTER and not self._problem.is_exact:
                self._tune(np.concatenate(draws.positions[:, made // 2 :]), MOST_PARTICLES)
                self._warn_of_noise()
                positions = [each.point.position for each in self._chains]
                self._settle(positions, [each.rng for each in self._chains])

    def blocks(self, steps: int, done: Callable[[int], None]) -> Iterator[Draws]:
        """So many steps of every chain, some at a time."""
        while steps:
            size = min(steps, self._workers.passes_in_a_task)
            task = partial(advance, self._proposal, size)
            self._chains, draws, errors = map(
                list, zip(*self._workers.map(task, self._chains, size), strict=True)
            )
            self.error = next(filter(None, [self.error, *errors]), "")
            yield Draws.stacked(draws)
            done(size)
            steps -= size

    def _tune(self, positions: Floats, most: int) -> None:
        if self._problem.is_exact:
            return
        if self._choosing:
            self.noise = choose_particles(self._workers, positions, self._rng, most)
        else:
            self.noise = noise_at(self._workers, positions, self._rng)

    def _warn_of_noise(self) -> None:
        """At once, since the rest may take hours."""
        if self.noise and self.noise.sd > TOO_NOISY:
            advice = noise_advice(self._problem, self.noise, self._workers.particles)
            self._problem.warn("noisy-filter", advice)

    def _settle(self, positions: Sequence[Floats], rngs: Sequence[np.random.Generator]) -> None:
        """Put the chains there, each with an estimate above 0 from the chosen number of particles.

        One that gets none joins another.
        """
        found: dict[int, Point] = {}
        for _ in range(_TRIES_TO_START):
            if not (left := [at for at in range(len(rngs)) if at not in found]):
                break
            seeds = [fresh_seed(rngs[at]) for at in left]
            points = self._workers.evaluate([positions[at] for at in left], seeds)
            found |= {at: p for at, p in zip(left, points, strict=True) if p.state is not None}
        if not found:
            row = self._problem.row_text(int(np.isneginf(points[0].logliks).argmax()))
            raise InputError(
                points[0].error
                or f"no values that were tried can explain the row at {row}: {IMPOSSIBLE_ADVICE}"
            )
        other = next(iter(found.values()))
        self._chains = [Chain(found.get(at, other), rng) for at, rng in enumerate(rngs)]


def noise_advice(problem: Problem, noise: Noise, particles: int) -> str:
    how = f"has an sd of {noise.sd:.2g}" if noise.sd < math.inf else "is often minus infinity"
    return (
        f"with {counted(particles, 'particle')} the log-likelihood {how}, so the chains stick."
        f" The hardest row is at {problem.row_text(noise.worst_row)}: check it,"
        " allow more noise in the observation or the model, or give more particles"
    )
