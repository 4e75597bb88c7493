"""In a small population, each count against its exact distribution. No engine is involved.

Null hypothesis: the runs are independent, with the law of the master equation. The number of runs
in which a count is at most c is then Binomial(runs, P(count <= c)). Each p-value is twice the
smaller tail, and they are joined by Bonferroni's bound.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from scm_dsl._base.wording import counted
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.checks import (
    EXACT_METHOD,
    ONE_GRID,
    Check,
    Needs,
    too_few_runs,
)
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding, Omission
from scm_dsl._verification.reference import finite_state_projection as projection

_QUANTILES = 0.001, 0.02, 0.15, 0.35, 0.5, 0.65, 0.85, 0.98, 0.999  # power: the middle and tails
_TIMES = 5  # power: spaced geometrically, as a small population soon settles
_ERROR = 1e-10  # validity: more than the error of the matrix exponential


def run(case: Case, level: float) -> Iterator[Finding | Omission]:
    assert case.grid is not None
    times, states = case.grid
    ranges = np.ptp(states, axis=(0, 1))[case.kinetics.basis[0]]
    picked = np.unique(np.geomspace(1, len(times) - 1, _TIMES).round().astype(int))
    if projection.is_hopeless(ranges) or not (exact := projection.solve(case.model, times[picked])):
        most = projection.MOST_STATES
        yield Omission(f"too many states are likely (over {most:,}), or too many firings, to solve")
        return
    runs, names = case.paths.runs, case.network.compartment_names
    tests = [
        (*test, name, times[at])
        for at, chances in zip(picked, exact.chances, strict=True)
        for column, name in enumerate(names)
        for test in _tests(states[:, at, column], exact.states[:, column], chances)
    ]
    p_value, cut, seen, chance, name, time = min(tests)
    p_value = min(1.0, p_value * len(tests))
    detail = (
        f"each count at {counted(len(picked), 'time')}, against its exact distribution over"
        f" {counted(len(exact.states), 'state')}"
    )
    if p_value <= level:
        detail = (
            f"{name} is at most {cut} at t = {time:g} in {seen:,} of {runs:,} runs, where the exact"
            f" distribution gives {chance * runs:,.1f}"
        )
    yield Finding(detail, p_value, doubt=too_few_runs(case))


def _tests(
    sample: Floats, counts: Floats, chances: Floats
) -> Iterator[tuple[float, int, int, float]]:
    """Exact binomial tests at some quantiles: p-value, count, runs at or below it, and chance."""
    values, which = np.unique(counts, return_inverse=True)
    cdf = np.cumsum(np.bincount(which, chances))
    for cut in np.unique(np.searchsorted(cdf, _QUANTILES)):
        seen = int((sample <= values[cut]).sum())
        # The states that were left out could lie on either side.
        low, high = max(cdf[cut] - _ERROR, 0), min(cdf[cut] + 1 - cdf[-1] + _ERROR, 1)
        tails = special.bdtr(seen, len(sample), low), special.bdtrc(seen - 1, len(sample), high)
        yield 2 * float(min(tails)), int(values[cut]), seen, float(cdf[cut])


_SMALL = "a small model with no event, no draw and no rate that reads the time"
_NEEDS: Needs = {**EXACT_METHOD, _SMALL: lambda case: projection.suits(case.model), **ONE_GRID}
CHECK = Check("master equation", run, _NEEDS)
