"""Each run's firings less those expected, where the rows hide parameters. See `run_scores`."""

from collections.abc import Iterator

from scm_dsl._verification.checks import MAIN_WEIGHT, ONE_GRID, STOCHASTIC, Check, Needs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.conclusion import conclude
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.reference_sample import (
    copies_per_run,
    has_same_law,
    is_affordable,
)
from scm_dsl._verification.inference.run_scores import run_scores

_FEWEST_COPIES = 3  # power: so many reference runs for each run keep 3/4 of the information


def run(case: Case, level: float) -> Iterator[Finding]:
    copies = copies_per_run(case, _FEWEST_COPIES)
    seen = f"each run's firings less those expected, set among {copies} runs of the reference"
    yield conclude(run_scores(case, copies), level, seen)


_NEEDS: Needs = {
    **STOCHASTIC,
    "parameters that are drawn or set unseen": lambda case: case.is_hidden,
    **ONE_GRID,
    "under a billion firings": lambda case: has_same_law(case) or is_affordable(case),
}
CHECK = Check("balances", run, _NEEDS, MAIN_WEIGHT, decisive=True)
