"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

A proposal z' is accepted with chance min(1, L(z') p(z') q(z | z') / (L(z) p(z) q(z' | z))). Here L
is the filter's estimate, which is kept with the point and never made again. Since the estimate is
unbiased, the chain has the exact posterior, for any number of particles.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import MemoryLimitError, OptionError, SimulationError
from scm_dsl._fitting.likelihood import Likelihood, likelihood_of
from scm_dsl._fitting.mcmc.priors import Priors
from scm_dsl._fitting.problem import Problem
from scm_dsl._runtime.grids import Floats

_DEGREES = 5  # of Student's t, whose tails then cover those of most posteriors


class Point(NamedTuple):
    position: Floats
    """On the unbounded scale."""
    values: Floats
    log_prior: float
    logliks: Floats
    """Of each row, or NaN if the model could not run."""
    seed: int
    """Of the filter's pass, which it can therefore repeat."""
    state: Floats | None = None
    """One particle's, after the last row."""
    error: str = ""

    @property
    def log_posterior(self) -> float:
        total = self.log_prior + float(self.logliks.sum())
        return total if total == total else -math.inf


class Target:
    """The posterior density, up to a constant and the filter's noise."""

    def __init__(self, problem: Problem, particles: int, threads: int) -> None:
        self._problem, self._priors, self._rows = problem, Priors(problem), len(problem.cases.times)
        self._likelihood: Likelihood = likelihood_of(problem, particles, threads)

    def at(self, position: Floats, seed: int, *, give_up: bool = True) -> Point:
        (values,), (log_prior,) = self._priors.at(position[None])
        point = Point(position, values, float(log_prior), np.full(self._rows, np.nan), seed)
        if log_prior == -math.inf:
            return point
        named = self._problem.named(values)
        try:
            logliks = self._likelihood.run(named, seed, give_up=give_up).logliks
        except MemoryLimitError:
            raise
        except (OptionError, SimulationError) as error:
            settings = ", ".join(f"{name} = {x:.4g}" for name, x in list(named.items())[:6])
            return point._replace(error=f"with {settings}: {error}")
        if not logliks.sum() > -math.inf:
            return point._replace(logliks=logliks)
        state = self._likelihood.last_state(slot_of(seed, self._likelihood.particles))
        return point._replace(logliks=logliks, state=state)


def slot_of(seed: int, particles: int) -> int:
    """The particle that stands for a pass. After resampling, any will do."""
    return seed % particles


class Proposal(NamedTuple):
    """A normal step from the point; or, with chance `jumping`, a t draw about `centre`."""

    step: Floats
    """A square root of its covariance, as is `spread`."""
    centre: Floats
    spread: Floats
    jumping: float

    def draw(self, position: Floats, rng: np.random.Generator) -> tuple[Floats, bool, float]:
        """The new position, whether it is a jump, and log q(z | z') - log q(z' | z)."""
        noise = rng.standard_normal(len(position))
        if rng.random() >= self.jumping:
            return position + self.step @ noise, False, 0.0
        noise /= math.sqrt(rng.chisquare(_DEGREES) / _DEGREES)
        here = np.linalg.solve(self.spread, position - self.centre)
        ratio = (_DEGREES + noise @ noise) / (_DEGREES + here @ here)
        return (
            self.centre + self.spread @ noise,
            True,
            (_DEGREES + len(noise)) / 2 * math.log(ratio),
        )


class Chain(NamedTuple):
    point: Point
    rng: np.random.Generator


class Draws(NamedTuple):
    """Each has a row for each step of a chain; once stacked, an axis of chains comes first."""

    positions: Floats
    values: Floats
    log_posteriors: Floats
    logliks: Floats
    seeds: NDArray[np.int64]
    states: Floats
    jumped: NDArray[np.bool_]
    """Whether the proposal was a jump."""
    accepted: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    """Whether the model could not run at the proposal."""

    @staticmethod
    def stacked(chains: Sequence["Draws"]) -> "Draws":
        return Draws(*map(np.stack, zip(*chains, strict=True)))

    @staticmethod
    def joined(blocks: Sequence["Draws"]) -> "Draws":
        return Draws(*(np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True)))


class Stretch(NamedTuple):
    chain: Chain
    draws: Draws
    error: str
    """The first reason why the model could not run."""


def advance(proposal: Proposal, steps: int, target: Target, chain: Chain) -> Stretch:
    """The chain that is given is left as it was, so that a lost task can be made again."""
    point, rng, rows, error = chain.point, deepcopy(chain.rng), [], ""
    for _ in range(steps):
        position, jumped, log_ratio = proposal.draw(point.position, rng)
        offered = target.at(position, fresh_seed(rng))
        gain = offered.log_posterior - point.log_posterior + log_ratio
        accepted = gain > -rng.exponential()
        point, error = offered if accepted else point, error or offered.error
        kept = point.position, point.values, point.log_posterior, point.logliks.sum()
        rows.append((*kept, point.seed, point.state, jumped, accepted, bool(offered.error)))
    return Stretch(Chain(point, rng), Draws(*map(np.array, zip(*rows, strict=True))), error)


def fresh_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
