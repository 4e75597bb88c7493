"""The ODE against closed forms and published values."""

import numpy as np
import pytest

import scm_dsl
from tests.engine.support import simulator, text_of


def solve(text, **options):
    return simulator(text).simulate(method="ode", **options)


def test_sir_reaches_the_lambert_w_final_size():
    assert solve(text_of("sir"), times=[1000])["R"][0, 0] == pytest.approx(800.204, abs=5e-4)


def test_a_pair_reacts_at_half_the_square():
    paths = solve("init P = 100\n2 P -> @ 0.01")
    np.testing.assert_allclose(paths["P"][0], 100 / (1 + paths.times), rtol=1e-8)


@pytest.mark.parametrize("copies", [1, 120])
def test_robertson_s_stiff_problem_takes_few_steps(copies):
    text = f"""
        dim k = 1..{copies}
        init A[k] = 1, B[k] = 0, C[k] = 0
        slow[i in k]: A[i] -> B[i] @ 0.04
        fast[i in k]: 2 B[i] -> B[i] + C[i] @ 6e7
        back[i in k]: B[i] + C[i] -> A[i] + C[i] @ 1e4
    """
    paths = solve(text, times=[40], max_events=2000)
    found = [paths[name][0, 0, -1] for name in "ABC"]
    # From the test set of Hairer and Wanner.
    np.testing.assert_allclose(found, [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-7)


@pytest.mark.parametrize("size", [1e-15, 1, 1e12])
def test_precision_does_not_depend_on_the_unit(size):
    paths = solve("init X = 1\nX -> @ 0.1", init={"X": size})
    np.testing.assert_allclose(paths["X"][0], size * np.exp(-0.1 * paths.times), rtol=1e-7)


@pytest.mark.parametrize("size", [1, 6e7])
def test_a_constant_removal_passes_on_an_inflow_without_chatter(size):
    text = "param n = 1\ninit X = n, Y = 0\n-> X @ 0.01*n\nX -> Y @ total: 0.11*n"
    paths = solve(text, params={"n": size}, times=[5, 100], max_events=2000)
    np.testing.assert_allclose(paths.states[0] / size, [[0.5, 0.55], [0, 2]], atol=1e-8)


def test_runs_begin_at_the_model_s_start_whatever_the_first_output():
    paths = solve("init X = 0\nlet twice = 2*X + t\n-> X @ t\ntime 10 to 30 step 1", times=[20])
    assert paths["twice"][0, 0] == pytest.approx(300 + 20)


def test_a_net_rate_may_run_backwards_in_the_ode_only():
    text = "init A = 0, B = 9\nA <-> B @ net: A - 2*B"
    assert solve(text)["A"][0, -1] == pytest.approx(6)
    with pytest.raises(scm_dsl.InputError, match="net rate"):
        simulator(text).simulate()


def test_a_root_of_a_count_that_a_net_rate_empties_stays_defined():
    paths = solve("init A = 4, B = 0\nA <-> B @ net: sqrt(A)", times=[2, 9])
    np.testing.assert_allclose(paths["A"][0], [1, 0], atol=1e-8)


def test_a_switch_that_chatters_is_reported():
    with pytest.raises(scm_dsl.SimulationError, match=r"stalled|failed"):
        solve("init X = 0\n-> X @ if(X < 1, 2, 0)\nX -> @ 1")
