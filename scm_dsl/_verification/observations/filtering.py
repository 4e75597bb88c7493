"""The particle filter against the exact likelihood, on a few individuals for a short time.

Null hypothesis: the filter's estimate over the likelihood has the mean 1, and a deviation of at
most s. By Cantelli's inequality it is then above 1 + 2 s with a chance of at most 1/5, and likewise
below 1 - 2 s. The number of independent estimates beyond each is held to that binomial.

s^2 is twice `Exact.variance` over the particles. That is the variance for many particles and
multinomial resampling, which systematic resampling seldom exceeds: a bound by argument, and not a
theorem.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from scm_dsl._base.wording import counted, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._verification.diagnosis.conclusion import ENOUGH
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.observations.forward import Exact, HiddenChain, ProjectionTooLargeError
from scm_dsl._verification.reference import finite_state_projection as projection
from scm_dsl._verification.reference.model import ReferenceModel

Filter = Callable[..., Any]
"""As `Model.filter`, with an exact method."""

_SIZES = (20, 16), (10, 8), (5, 4), (3, 2)  # cost: individuals and firings; the first that fits
_ROWS, _MISSING = 5, 2  # power: a row with no value must still end an interval
_DATA_SETS = 4  # power: in one, the epidemic may die out at once
_DEVIATION = 0.012  # power: that of an estimate, for which the particles are chosen
_FEWEST_PARTICLES, _MOST_PARTICLES = 1000, 200_000  # cost: a pass takes under a tenth of a second
_LARGEST_DEVIATION = 0.05  # validity: beyond this, the particles are not many
_MARGIN, _BEYOND = 2, 1 / 5  # validity: on the variance; and Cantelli's bound at two deviations
_MOST_BEYOND = 0.7  # power: the share that fails; one deviation further out, 0.84 are beyond
_PROJECTION_ERROR = 1e-3  # validity: a share of the likelihood, for the states that are left out
_UNSUITED = (
    "the master equation is solved only for a small model with no event and no rate that reads the"
    " time"
)
_TOO_LARGE = "the master equation has too many states, even for a few individuals"


@dataclass(frozen=True)
class _DataSet:
    values: Floats
    exact: Exact
    if_faster: float
    """The likelihood if all rates were too high by `ENOUGH`, over the true one."""

    @property
    def particles(self) -> int:
        wanted = self.exact.variance / _DEVIATION**2
        return int(np.clip(wanted, _FEWEST_PARTICLES, _MOST_PARTICLES))

    @property
    def deviation(self) -> float:
        return math.sqrt(self.exact.variance / self.particles)

    @property
    def allowed(self) -> float:
        return 2 * math.sqrt(_MARGIN) * self.deviation + _PROJECTION_ERROR

    @property
    def detectable(self) -> float:
        return self.allowed + self.deviation


def judge_filter(network: FlatNetwork, run_filter: Filter, level: float, seed: int) -> Finding:
    """Parameters that the model draws are fixed at their means."""
    values = {} if network.matrices else starting_values(network.at_means)
    if not values or not projection.suits(model := ReferenceModel(network, values, values)):
        return Finding(_UNSUITED, doubt=_UNSUITED)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, 2)))
    if not (found := next(_small_cases(model, random), None)):
        return Finding(_TOO_LARGE, doubt=_TOO_LARGE)
    small, times, data_sets = found
    own = level / (2 * len(data_sets))
    repeats = next(n for n in itertools.count(1) if _tail(math.ceil(_MOST_BEYOND * n), n) <= own)
    for each in data_sets:
        columns = zip(network.observations, each.values.T, strict=True)
        data = {"t": times, **{observed.name: column for observed, column in columns}}
        options = {"particles": each.particles, **small.overrides}
        seeds = random.integers(2**62, size=repeats).tolist()
        logs = np.array([run_filter(data, seed=x, **options).loglik for x in seeds])
        with np.errstate(over="ignore"):
            errors = np.expm1(logs - each.exact.log_likelihood)
        beyond = max((~(errors <= each.allowed)).sum(), (errors < -each.allowed).sum())
        if (p_value := _tail(beyond, repeats)) <= own:
            plain = {name: column.tolist() for name, column in data.items()}
            fault = (
                f"the filter's log-likelihood is about {np.median(logs):.4f}, where the master"
                f" equation gives {each.exact.log_likelihood:.4f}, for the data {plain} and"
                f" init={small.overrides['init']}"
            )
            return Finding(fault, p_value * level / own)
    return _passed(small, times, data_sets)


def _tail(count: int, repeats: int) -> float:
    return float(special.bdtrc(count - 1, repeats, _BEYOND))


def _small_cases(
    model: ReferenceModel, random: np.random.Generator
) -> Iterator[tuple[ReferenceModel, Floats, list[_DataSet]]]:
    """Ever smaller ones that can be solved, each with its times and some data drawn from it."""
    for population, firings in _SIZES:
        small = projection.scaled_down(model, population)
        times = small and projection.early_times(small, firings, _ROWS)
        if not (small and times):
            continue
        with suppress(ProjectionTooLargeError), np.errstate(divide="ignore"):
            chain = HiddenChain(small, np.array(times))
            drawn = (_data_set(chain, chain.draw(_MISSING, random)) for _ in range(_DATA_SETS))
            if kept := [each for each in drawn if each.deviation <= _LARGEST_DEVIATION]:
                yield small, np.array(times), kept


def _data_set(chain: HiddenChain, values: Floats) -> _DataSet:
    exact = chain.exact(values)
    faster = chain.log_likelihood(values, 1 + ENOUGH)
    return _DataSet(values, exact, math.exp(faster - exact.log_likelihood))


def _passed(small: ReferenceModel, times: Floats, data_sets: list[_DataSet]) -> Finding:
    people = counted(round(sum(small.overrides["init"].values())), "individual")
    if not any(abs(each.if_faster - 1) > each.detectable for each in data_sets):
        doubt = (
            f"with {people}, the observations say so little of the path that all rates could be"
            f" {percent(ENOUGH)} off"
        )
        return Finding(doubt, doubt=doubt)
    return Finding(
        f"this rules out an error of {percent(max(each.detectable for each in data_sets))} in the"
        f" likelihood of any of {counted(len(data_sets), 'data set')}, from {people} up to"
        f" t = {times[-1]:g}: it is caught 9 times in 10. Only the exact method was tested"
    )
