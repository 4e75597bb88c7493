"""In a small population, each count against its exact distribution. No engine is involved."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from scm_dsl._verification import master
from scm_dsl._verification.case import Case
from scm_dsl._verification.check import Check, Finding
from scm_dsl._verification.wording import counted

_QUANTILES = np.array([0.001, 0.02, 0.15, 0.35, 0.5, 0.65, 0.85, 0.98, 0.999])
_TIMES = 5
_ERROR = 1e-10
_FEWEST_RUNS = 30


def applies(case: Case) -> bool:
    return case.method == "gillespie" and case.grid is not None


def run(case: Case, level: float) -> Iterator[Finding]:
    assert case.grid is not None
    times, states = case.grid
    picked = np.unique(np.geomspace(1, len(times) - 1, _TIMES).round().astype(int))
    exact = master.solve(case.subject, times[picked])
    if exact is None:
        return
    runs, tests = case.paths.runs, []
    for at, chances in zip(picked, exact.chances, strict=True):
        for column, name in enumerate(case.network.compartment_names):
            cdf = np.cumsum(
                np.bincount(
                    exact.states[:, column].astype(np.int64)
                    - (least := int(exact.states[:, column].min())),
                    chances,
                )
            )
            for cut in np.unique(np.searchsorted(cdf, _QUANTILES)):
                seen = int((states[:, at, column] <= least + cut).sum())
                # The states that were left out could lie on either side.
                low, high = max(cdf[cut] - _ERROR, 0), min(cdf[cut] + 1 - cdf[-1] + _ERROR, 1)
                p_value = 2 * min(
                    special.bdtr(seen, runs, low), special.bdtrc(seen - 1, runs, high)
                )
                tests.append(
                    (
                        float(p_value),
                        f"{name} is at most {least + cut} at t = {times[at]:g}",
                        seen,
                        cdf[cut],
                    )
                )
    p_value, claim, seen, chance = min(tests)
    p_value = min(1.0, p_value * len(tests))
    detail = f"each count at {counted(len(picked), 'time')}, against its exact distribution over {counted(len(exact.states), 'state')}"
    if p_value <= level:
        detail = f"{claim} in {seen:,} of {runs:,} runs, where the exact distribution gives {chance * runs:,.1f}"
    yield Finding(detail, p_value, enough=runs >= _FEWEST_RUNS)


CHECK = Check("master equation", applies, run)
