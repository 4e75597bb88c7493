"""How runs are packed into vectors changes only the speed."""

import numpy as np
import pytest

from scm_dsl._runtime.methods import gillespie
from tests.engine.support import simulator

RING = """
dim site = 1..12
init X[site] = 20
hop[i in site]: X[i] -> X[mod(i, size(site)) + 1] @ i
"""


@pytest.mark.slow
def test_few_and_many_runs_have_the_same_paths_with_and_without_wide_registers(monkeypatch):
    def paths(register_lanes, runs):
        monkeypatch.setattr(gillespie, "register_lanes", lambda: register_lanes)
        assert gillespie.GILLESPIE.prepare(simulator(RING).model, 40).width == register_lanes
        return simulator(RING).simulate(runs=runs, seed=1, times=[0.5, 1]).states

    few, narrow, wide = paths(4, 2), paths(4, 40), paths(8, 40)
    np.testing.assert_array_equal(narrow, wide)
    np.testing.assert_array_equal(few, wide[:2])
