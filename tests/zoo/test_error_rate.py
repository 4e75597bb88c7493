"""Short versions of the benchmarks of false alarms and of sensitivity."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import false_alarms, sensitivity


@pytest.mark.slow
@pytest.mark.parametrize(("most_runs", "repeats"), [(5, 15), (500, 4)])
def test_false_alarms_stay_within_alpha(most_runs, repeats):
    """At level 0.001 for each alpha."""
    designs = [each for each in false_alarms.DESIGNS if each.runs <= most_runs]
    found = np.concatenate([false_alarms.p_values(each, repeats) for each in designs])
    for alpha in false_alarms.ALPHAS:
        assert stats.binom.sf((found <= alpha).sum() - 1, len(found), alpha) > 0.001


@pytest.mark.slow
def test_one_percent_is_caught_and_named():
    """At a power of 0.9, fewer than 8 of 13 has a chance under 0.001."""
    counts = sum(
        sensitivity.power(name, runs, parameters, cause, range(max(2000 // runs, 1)))
        for name, runs, parameters, cause in sensitivity.TARGETS
    )
    assert counts.min() >= 8
