"""Each observation's sampler and its density against SciPy's distribution, and so each other.

The arguments are worked out again from the paths. Given those, the draws are independent, so
`uniformity` tests them. The densities are compared at the draws, and at the draws of other rows,
which lie in the tails.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scm_dsl._base.wording import count_text, joined, percent
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.flat import Definition, FlatNetwork, incidence_of, stem
from scm_dsl._runtime.grids import output_times
from scm_dsl._runtime.results import Paths
from scm_dsl._verification.data.own_paths import values_along
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.uniformity import Uniformity
from scm_dsl._verification.observations.laws import Law

Densities = Callable[..., Floats]
"""From an operator, values and its arguments to the logarithms of their densities."""

_DRAWS = 100_000  # cost: in all; each takes two values of a distribution function
_MOST_RUNS, _MOST_TIMES, _FEWEST_TIMES = 500, 1000, 10  # cost: each run is a pass of its own
_MOST_COUNTS = 10**7  # cost: in all the paths
_MOST_TERMS = 2e7  # cost: in the distribution functions of one `observe` line
_SAME_DENSITY = 1e-6  # rounding: of a logarithm, and as a share of it
_PER_ARGUMENT = 1e-13  # rounding: SciPy's log-gammas cancel, to this share of a large argument


@dataclass(frozen=True)
class ObservationDraws:
    """The draws of one `observe` line."""

    name: str
    law: Law
    values: Floats


def samples(
    network: FlatNetwork, seed: int, options: Mapping[str, Any], source: Simulator | GeneratedModule
) -> list[ObservationDraws]:
    """Along runs with these options of `simulate`, at the model's first times."""
    time, width = network.time, len(network.observations)
    rows = int(np.clip(_DRAWS // width, _FEWEST_TIMES, _MOST_TIMES))
    times = output_times(time.start, min(time.stop, time.start + rows * time.step), time.step)
    runs = min(_DRAWS // width, _MOST_COUNTS // len(network.compartments)) // len(times)
    counted = [network.reactions[at].name for at in network.observed_reactions]
    paths = source.simulate(
        runs=int(np.clip(runs, 1, _MOST_RUNS)), seed=seed, times=times, count=counted, **options
    )
    lines: dict[str, list[Definition]] = defaultdict(list)
    for each in network.observations:
        lines[stem(each.name)].append(each)
    laws: dict[str, list[Law]] = defaultdict(list)
    for values in _with_incidence(network, paths):
        for name, elements in lines.items():
            laws[name] += [Law.of(each.value, values, times.shape) for each in elements]
    return [
        ObservationDraws(
            name,
            Law(found[0].op, np.hstack([each.arguments for each in found])),
            paths[name].reshape(*paths.states.shape[:2], -1).swapaxes(1, 2).ravel().astype(float),
        )
        for name, found in laws.items()
    ]


def _with_incidence(network: FlatNetwork, paths: Paths) -> Iterator[Mapping[str, Any]]:
    """By run. The first output's interval is empty."""
    names = [incidence_of(name).name for name in paths.counted]
    for run, firings in enumerate(paths.firings):
        values = values_along(network, {}, paths, run)
        new = np.diff(firings, axis=0, prepend=firings[:1]).clip(0)
        values.update(zip(names, new.T, strict=True))
        yield values


def judge_draws(found: list[ObservationDraws], level: float, seed: int) -> Finding:
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, 1)))
    own, gaps = level / len(found), []
    for sample in found:
        some = random.permutation(len(sample.values))[: int(_MOST_TERMS / sample.law.terms) + 1]
        law, y = sample.law[some], sample.values[some]
        ends = (y - 1, y) if law.is_whole else (np.nextafter(y, -np.inf), np.nextafter(y, np.inf))
        if len(wrong := np.flatnonzero(~np.isfinite(y) | law.is_whole & (y != y.round()))):
            return Finding(f"{sample.name} is drawn as {y[wrong[0]]}", impossible=True)
        test = Uniformity.of(law.cdf(ends[0]), law.cdf(ends[1]), random)
        if test.p_value <= own:
            fault = f"{sample.name} is not drawn from {law.op}: {test.fault}"
            return Finding(fault, len(found) * test.p_value)
        gaps.append(f"{percent(test.detectable(own))} for {sample.name}")
    return Finding(
        "this rules out a gap between the draws' distribution function and SciPy's, averaged over"
        f" the outputs, of {joined(gaps, last='or')}: each is caught 9 times in 10"
    )


def judge_densities(found: list[ObservationDraws], densities: Densities, seed: int) -> Finding:
    random = np.random.default_rng(seed)
    for sample in found:
        law = sample.law
        arguments = law.arguments.copy()
        if "n" in DISTRIBUTIONS[law.op].arguments:  # in the ODE it is not whole
            arguments[0] = np.floor(arguments[0] + 0.5)
        for y in (sample.values, random.permutation(sample.values)):
            ours, theirs = densities(law.op, y, *arguments), law.log_density(y)
            slack = _SAME_DENSITY + _PER_ARGUMENT * np.abs(arguments).max(axis=0)
            is_same = np.isclose(ours, theirs, rtol=_SAME_DENSITY, atol=slack)
            # At the end of its range, a density's value is a matter of convention.
            is_same |= (not law.is_whole) & np.isin(y, (0, 1))
            for at in np.flatnonzero(~is_same)[:1]:
                given = ", ".join(map(count_text, arguments[:, at]))
                fault = (
                    f"the log density of {sample.name} = {count_text(y[at])} under {law.op} ="
                    f" ({given}) is {ours[at]:.9g}, where SciPy gives {theirs[at]:.9g}"
                )
                return Finding(fault, impossible=True)
    count = sum(2 * len(each.values) for each in found)
    return Finding(f"the logarithms agree with SciPy's to about six digits at {count:,} values")
