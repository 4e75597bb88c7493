"""R0, the disease-free state and the final size of random models whose answers are known."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scm_dsl._analysis import analyse
from scm_dsl._analysis.records import Analysis
from scm_dsl._analysis.stages import with_r0
from scm_dsl._model.evaluate import starting_values
from tests.analysis.epidemic.epidemics import Epidemic
from tests.analysis.oracle import velocity
from tests.networks import parse


def end_of(network):
    """The counts at which the ODE ends, by SciPy."""
    values = starting_values(network)
    flow, names = velocity(network, values), network.compartment_names
    start = [values[name] for name in names]
    path = solve_ivp(
        lambda t, x: flow(t, np.maximum(x, 0)), (0, 1e5), start, "LSODA", rtol=1e-9, atol=1e-10
    )
    return dict(zip(names, path.y[:, -1], strict=True))


def without_invariants(network):
    """The analysis of R0 alone, which is much quicker."""
    return with_r0(network, Analysis((), (), ()), None, starting_values(network))[0]


def check(seed):
    """What was found: a refusal, an R0, or a final size too."""
    model = Epidemic(seed)
    network = parse(model.text)
    analysis = (analyse if model.closed and not model.events else without_invariants)(network)
    if model.moved:
        assert "move the disease-free state" in analysis.why_no_r0
        return "refused"
    assert analysis.r0, analysis.why_no_r0
    assert analysis.r0.value == pytest.approx(model.r0, rel=1e-6)
    state = dict(analysis.r0.disease_free)
    for name in model.start:
        assert state.get(name, 0) == pytest.approx(model.state.get(name, 0), rel=1e-6, abs=1e-6)
    if not (size := analysis.final_size):
        return "R0"
    end = end_of(network)
    assert dict(size.state) == pytest.approx({n: end[n] for n, _ in size.state}, rel=1e-4, abs=1e-4)
    infected = sum(model.start[name] - end[name] for hosts, *_ in model.hosts for name in hosts)
    first = sum(model.start[name] for name in analysis.r0.infected if name != "W")
    assert size.value == pytest.approx(first + infected, rel=1e-4)
    return "final size"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 16))
def test_a_random_epidemic(seed):
    check(seed)


@pytest.mark.slow
def test_many_random_epidemics():
    assert {check(seed) for seed in range(16, 70)} == {"refused", "R0", "final size"}
