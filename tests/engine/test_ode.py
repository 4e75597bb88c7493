"""The ODE against closed forms and published values."""

import numpy as np
import pytest

import scm_dsl
from tests.engine.support import each_ode_solver, simulator, text_of  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*has run out:scm_dsl.ModelWarning"),
    pytest.mark.usefixtures("each_ode_solver"),
]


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


def test_a_jump_that_chatters_is_reported(monkeypatch):
    text = "init X = 0\n-> X @ 2 - 2*floor(X)\nX -> @ 1"
    monkeypatch.setattr("scm_dsl._runtime.ode.solution._STALLED_AFTER", 500)
    with pytest.raises(scm_dsl.SimulationError, match=r"stalled|failed"):
        solve(text)


@pytest.mark.parametrize("test", ["X < 1", "not (X - 1 >= 0) and t < 99"])
def test_a_switch_holds_a_count_at_its_threshold_for_as_long_as_it_can(test):
    text = f"init X = 0\n-> X @ if({test}, 2, 0)\nX -> @ 1\nX -> @ total: max(0, t - 9)"
    paths = solve(text, times=[0.5, 9.5, 11], max_events=2000)
    # From t = 10 the inflow falls short, and X' = 11 - t - X.
    expected = [2 - 2 * np.exp(-0.5), 1, 1 - np.exp(-1)]
    np.testing.assert_allclose(paths["X"][0], expected, rtol=1e-6)


@pytest.mark.parametrize("rate", ["150", "if(X > 0, 150, 0)"])
def test_a_queue_that_empties_again_and_again_is_the_reflected_free_flow(rate):
    paths = solve(f"init X = 0\n-> X @ 100*(1 + sin(t))\nX -> @ total: {rate}", times=range(17))
    t = np.linspace(0, 16, 160_001)
    free = 100 * (t + 1 - np.cos(t)) - 150 * t
    expected = (free - np.minimum.accumulate(free))[::10_000]
    np.testing.assert_allclose(paths["X"][0], expected, atol=1e-5)


def test_a_late_start_leaves_room_to_run_out():
    text = "init X = 3\n-> X @ 1\nX -> @ total: 3\ntime 1e7 to 10000003 step 1"
    np.testing.assert_allclose(solve(text)["X"][0], [3, 1, 0, 0], atol=1e-7)


def test_a_huge_compartment_does_not_slow_the_removal_from_a_small_one():
    paths = solve("init bacteria = 1e12, drug = 100\ndrug -> @ total: 0.5")
    assert paths["drug"][0, -1] == pytest.approx(50)


def test_a_trigger_sees_a_compartment_run_out_despite_an_inflow():
    paths = solve("init X = 30\n-> X @ 1\nX -> @ total: 4\nwhen X <= 0: X = 30", times=[5, 25])
    np.testing.assert_allclose(paths["X"][0], [15, 15], rtol=1e-6)


@pytest.mark.parametrize("rate", ["sqrt(100 - X)", "5*(1 - floor(X/100))"])
def test_a_rate_that_ends_abruptly_at_a_ceiling_is_no_error(rate):
    assert solve(f"init X = 0\n-> X @ {rate}")["X"][0, -1] == pytest.approx(100)


def test_a_count_that_is_driven_to_where_a_rate_is_undefined_is_an_error():
    with pytest.raises(scm_dsl.SimulationError, match="not finite"):
        solve("init X = 0, Y = 0\n-> X @ 2\n-> Y @ sqrt(100 - X)")


def test_the_deepest_lets_can_be_read():
    names = "".join(f"let a{k + 1} = a{k}\n" for k in range(600))
    nested = "min(" * 40 + "a600" + ", 9, 8, 7, 6, 5, 4)" * 40
    paths = solve(f"init X = 1\nlet a0 = X\n{names}let b = {nested}\n-> X @ 1", times=[2, 9])
    np.testing.assert_allclose(paths["b"][0], [3, 4])
