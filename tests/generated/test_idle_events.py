"""The reference ODE leaves out events that change nothing in it, and only those."""

import numpy as np
import pytest

import scm_dsl
from scm_dsl._model.evaluate import starting_values
from scm_dsl._verification.reference.adaptive_ode import Settings
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.ode_solvers import Solvers

NOISE = "every 1: k = Gamma(mean = 0.5, sd = 0.1)"


@pytest.mark.parametrize(
    ("events", "exposure"),
    [
        (NOISE, 1.5),
        ("every 1: k = Gamma(mean = 1, sd = 0.1)", 2.5),
        (f"{NOISE}\nat 1.5: k = 2", 2.25),
        ("every 1: k = 0.5 + t", 4.5),
    ],
)
def test_decay_has_the_rates_that_the_events_leave(events, exposure):
    network = scm_dsl.parse(f"param k = 0.5\ninit X = 100\nX -> @ k\n{events}")._network.flat
    solvers = Solvers(ReferenceModel(network, starting_values(network)), np.array([0.0, 3.0]))
    solution = solvers.adaptive(Settings("LSODA", 1e-9, 1e-12, 10_000))
    assert solution.states[0, -1, 0] == pytest.approx(100 * np.exp(-exposure))
