"""The ODE where a count becomes tiny, or runs out."""

import importlib.util
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import scm_dsl
from scm_dsl._cli import cli
from scm_dsl._codegen import simulator_source
from tests.engine.support import each_ode_solver, simulator  # noqa: F401

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("each_ode_solver")]

SIRS = "param w = 0.002\ninit S = 990, I = 10, R = 0\nS -> I @ 2*I/1000\nI -> R @ 1\nR -> S @ w"


def solve(text, **options):
    return simulator(text).simulate(method="ode", **options)


def reference(derivative, start, times):
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-11, "t_eval": times}
    return solve_ivp(derivative, (0, times[-1]), start, **options).y


def test_later_waves_grow_from_a_deep_trough():
    def in_logs(_, y):
        s, i = y[0], np.exp(min(y[1], 7))
        return [0.002 * (1000 - s - i) - s * i / 500, s / 500 - 1]

    times = np.arange(100, 1001, 100)
    susceptible, log_infected = reference(in_logs, [990, np.log(10)], times)
    paths = solve(SIRS, times=times)
    assert paths["S"][0, -1] == pytest.approx(551.1, abs=0.05)
    np.testing.assert_allclose(paths["S"][0], susceptible, rtol=1e-6)
    np.testing.assert_allclose(np.log(paths["I"][0]), log_infected, atol=1e-4)


def test_a_trough_is_followed_through_a_latent_stage():
    text = "init S = 990, E = 0, I = 10, R = 0\nS -> E @ 3*I/1000\nE -> I @ 2\nI -> R @ 1"

    def in_logs(_, y):
        s, ratio, i = y[0], y[1], np.exp(min(y[2], 7))
        growth = 2 * ratio - 1
        waning = 0.001 * (1000 - s - i - ratio * i)
        return [waning - 0.003 * s * i, 0.003 * s - (2 + growth) * ratio, growth]

    expected = reference(in_logs, [990, 0, np.log(10)], [1500])[0]
    np.testing.assert_allclose(
        solve(text + "\nR -> S @ 0.001", times=[1500])["S"][0], expected, 1e-5
    )


@pytest.mark.parametrize(
    "text",
    [
        "param b = 0\ninit X = 1\nX -> @ 1\nX -> 2 X @ b\nat 200: b = 2",
        "init X = 1\nX -> @ 1\nX -> 2 X @ 1 - cos(t*3.141592653589793/400)",
        "init X = 1\nX -> @ 1\nX -> 2 X @ t/200",
        "init X = 1\nX <-> @ net: X*(1 - t/200)",
        "init X = 1\nX -> @ 1\nat 400: X = X*exp(400)",
        "init X = 0\nX -> 2 X @ 0.25\nat 0: X = exp(-100)",
    ],
)
def test_a_count_returns_from_far_under_the_tolerance(text):
    assert solve(text, times=[400])["X"][0, 0] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("I -> R @ 1", "I -> R @ total: if(I > 0, I, 0)"),
        ("I -> R @ 1", "param c = 0\nI -> R @ total: I + c"),
        ("S -> I @ 2*I/1000", "S + I <-> 2 I @ net: 2*S*I/1000"),
    ],
)
def test_the_waves_do_not_depend_on_how_a_rate_is_written(old, new):
    assert solve(SIRS.replace(old, new), times=[1000])["S"][0, 0] == pytest.approx(551.1, abs=0.05)


def test_no_wave_grows_from_a_count_that_has_run_out():
    text = "init X = 1\nX -> 2 X @ 1\nX -> @ total: if(t < 5 and X > 0, 3, 0)"
    assert solve(text, times=[200])["X"][0, 0] == 0


def test_a_cut_off_that_begins_smoothly_is_warned_of():
    with pytest.warns(scm_dsl.ModelWarning, match="A has run out"):
        solve("init A = 0\nA -> @ total: max(0, t - 9)")


def test_a_cut_off_of_a_negative_rate_is_warned_of():
    with pytest.warns(scm_dsl.ModelWarning, match="A has run out"):
        solve("init A = 0, B = 5\nA -> B @ total: A - B")


def test_growth_from_an_underflow_is_warned_of():
    with pytest.warns(scm_dsl.ModelWarning, match="I falls under 1e-300.*later waves"):
        solve(SIRS, params={"w": 1e-4}, times=[12_000])


def test_a_count_that_only_dies_away_is_not_followed():
    paths = solve(SIRS, params={"w": 0}, times=[1e6], max_events=1000)
    assert paths["I"][0, 0] < 1e-12


def test_an_infection_that_is_absent_or_wiped_out_stays_so():
    assert solve(SIRS, init={"I": 0}, times=[1000], max_events=100)["S"][0, 0] == 990
    assert solve(SIRS + "\nat 1: I = 0", times=[1000], max_events=500)["I"][0, 0] == 0


DRAIN = "init A = 10, B = 0\ndrain: A -> B @ total: 1"


@pytest.mark.parametrize("start", [0, 10])
def test_a_cut_off_is_warned_of_once(start):
    message = rf"A has run out at t = {start}, .* drain \(line 2: A -> B\).*`net:`"
    with pytest.warns(scm_dsl.ModelWarning, match=message) as caught:
        paths = solve(DRAIN, sweep={"A": [start, 15]}, times=[20])
    assert len(caught) == 1
    np.testing.assert_allclose(paths["B"][:, 0], [start, 15], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("A <-> @ net: 1", -10),
        ("A -> @ total: if(A > 0, 1, 0)", 0),
        ("A -> @ total: 0.5", 0),
        ("A -> @ total: if(t < 10, 1, 0)", 0),
        ("A -> @ total: 1\nwhen A <= 0: A = 15", 5),
    ],
)
def test_no_warning_comes_where_nothing_is_cut_off(text, left):
    assert solve(f"init A = 10\n{text}", times=[20])["A"][0, 0] == pytest.approx(left, abs=1e-6)


@pytest.mark.slow
def test_a_module_on_its_own_gives_a_plain_warning(tmp_path):
    source = simulator_source(scm_dsl.parse(DRAIN)._network.flat)
    (path := tmp_path / "sim.py").write_text(source, encoding="utf-8")
    spec = importlib.util.spec_from_file_location("sim", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    with pytest.warns(UserWarning, match="^A has run out") as caught:
        module.simulate(method="ode")
    assert [(each.category, each.filename) for each in caught] == [(UserWarning, __file__)]


def test_the_command_line_gives_one_line(tmp_path):
    (path := tmp_path / "drain.scm").write_text(DRAIN, encoding="utf-8")
    with warnings.catch_warnings(action="default"):
        done = CliRunner().invoke(cli, ["run", str(path), "--method", "ode"])
    assert done.exit_code == 0
    assert sum(line.startswith("warning: A has run out") for line in done.output.splitlines()) == 1


@pytest.mark.parametrize(
    "text",
    [
        "init A = 0.001, B = 0\nA -> B @ total: A*0 - 1e-12",
        "param k = 0.1\ninit A = 0, B = 0\n-> B @ 0.3 - 3*k",
        "init A = 0.3, C = 0.1, B = 0\n-> B @ 1e9*(A - 3*C)",
    ],
)
def test_a_rate_that_is_negative_by_rounding_stops_nothing(text):
    assert solve(text, times=[1])["B"][0, 0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("size", [1e-12, 1, 1e9])
def test_a_rate_that_is_truly_negative_stops_the_ode_in_any_unit(size):
    with pytest.raises(scm_dsl.SimulationError, match="is negative"):
        solve("param n = 1\ninit A = n\n-> A @ -1e-3*n", params={"n": size})
