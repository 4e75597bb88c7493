"""R0 at the start and Rt, against next-generation matrices that are written out in NumPy."""

import subprocess
import sys

import numpy as np
import pytest

import scm_dsl
from scm_dsl._analysis import analyse
from scm_dsl._analysis.epidemic.effective import EffectiveNumber
from scm_dsl._io.files import bundled
from scm_dsl._model.evaluate import starting_values
from tests.analysis.catalogue import CASES, SIR, SIR_HEAD, network_of

IMPORTED = """
param beta = 0.5, sigma = 0.3, gamma = 0.2, eps = 0.001, arrivals = 0.4
init S = 900, E = 5, I = 15, R = 80
let N = S + E + I + R
S -> E @ beta*I/N + eps
-> I @ arrivals
E -> I @ sigma
I -> R @ gamma
time 0 to 60 step 5
"""
CONTACT = np.array([[9.0, 6.0, 0.5], [2.0, 7.0, 1.0], [0.5, 3.0, 2.5]])


def radius(f, v):
    return np.abs(np.linalg.eigvals(np.atleast_2d(f) @ np.linalg.inv(np.atleast_2d(v)))).max()


def seasonal(t, state, _):
    beta = 0.3 * (1 + 0.3 * np.cos(2 * np.pi * t / 365))
    return radius(beta * state[0] / state.sum(), 0.15 + 1 / (5 * 365))


def locked_down(_, state, locked):
    return radius(0.35 * (1 - 0.7 * locked) * state[0] / state.sum(), 0.14)


def by_age(_t, state, _):
    groups, one, none = state.reshape(4, 3), np.eye(3), np.zeros((3, 3))
    new = 0.04 * groups[0][:, None] * CONTACT / groups.sum(axis=0)
    f = np.block([[none, new], [none, none]])
    return radius(f, np.block([[0.25 * one, none], [-0.25 * one, 0.2 * one]]))


def imported(_t, state, _):
    return radius([[0, 0.5 * state[0] / state.sum()], [0, 0]], [[0.3, 0], [-0.3, 0.2]])


ORACLES = {"seasonal_sirs": seasonal, "lockdown": locked_down, "age_seir": by_age, "": imported}


def model_named(name):
    return scm_dsl.load(bundled("models") / f"{name}.scm") if name else scm_dsl.parse(IMPORTED)


@pytest.mark.parametrize("name", ORACLES)
def test_r0_at_the_start(name):
    model = model_named(name)
    network = model._network.flat
    start = np.array([starting_values(network)[each] for each in network.compartment_names])
    found = model.derive()
    assert found.r0_at_start == pytest.approx(ORACLES[name](0, start, 0), rel=1e-9)
    assert (found.r0 is None) == (name != "age_seir")


@pytest.mark.parametrize("name", ORACLES)
def test_rt_along_each_run(name):
    result = model_named(name).simulate(runs=3, seed=1)
    locked = result["locked"] if name == "lockdown" else np.zeros(result.states.shape[:2])
    expected = [
        [ORACLES[name](*point) for point in zip(result.times, *run, strict=True)]
        for run in zip(result.states, locked, strict=True)
    ]
    assert result["Rt"] == pytest.approx(np.array(expected), rel=1e-9)
    assert locked.any() == (name == "lockdown")


def sir(infection, recovery="gamma"):
    return f"{SIR_HEAD}S -> I @ {infection}\nI -> R @ {recovery}\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (sir("beta*I/N/(1 + I/40)"), 1.98 / 1.25),
        (sir("if(I > 5, beta/2, beta)*I/N"), 0.99),
        (sir("beta*exp(-I/50)*I/N"), 1.98 * np.exp(-0.2)),
        (sir("1 - exp(-beta*I/N)"), 990 * -np.expm1(-0.0028) / 1.4),
        (sir("beta*(I + 2)^0.9/N"), 1.98 * 12**-0.1),
        (sir("beta*N*(I + 2)/N^2"), 1.98),
        (sir("beta*I/N", "total: min(gamma*I, 1)"), 0.28 * 0.99 * 10),
        (sir("beta*I/N", "steps(0: 0, 5: gamma)"), None),
        (SIR + "param eps = 0\nR -> I @ eps", 1.98),
        (SIR.replace("beta = 0.28", "beta = 0"), 0),
        ("param k = 1\ninit I = 5\nI -> @ k", None),
    ],
)
def test_each_flow_counts_at_its_present_rate_per_case(text, expected):
    assert scm_dsl.parse(text).derive(infected="I").r0_at_start == pytest.approx(expected)


def test_susceptibles_that_are_written_as_a_difference():
    model = scm_dsl.parse(
        "init X = 20, Y = 100\n-> X @ 0.002*Y*(100 - X)\n-> Y @ 0.001*X*(500 - Y)\n"
        "X -> @ 0.1\nY -> @ 0.2"
    )
    expected = radius([[0, 0.002 * 80], [0.001 * 400, 0]], np.diag([0.1, 0.2]))
    assert model.derive(infected="X,Y").r0_at_start == pytest.approx(expected)


@pytest.mark.parametrize("name", ["symptomless branch", "waterborne", "two groups", "target cells"])
def test_at_the_disease_free_state_it_is_r0(name):
    network = network_of(CASES[name].text)
    r0, start = analyse(network).r0, starting_values(network)
    state = dict.fromkeys(network.compartment_names, 0) | dict(r0.disease_free)
    assert EffectiveNumber.of(network, start).evaluate(start | state) == pytest.approx(r0.value)


def test_hundreds_of_patches():
    text = (
        "dim p = 1..320\ninit S[p] = 90, I[p] = 10\ni[a in p]: S[a] -> I[a] @ 0.003*I[a]\n"
        "r[a in p]: I[a] -> @ 0.1\nm[a in p if a > 1]: I[a] -> I[a - 1] @ 0.05"
    )
    # V is triangular, and the first patch, which nobody leaves, has the largest eigenvalue.
    assert scm_dsl.parse(text).derive().r0_at_start == pytest.approx(0.27 / 0.1)


def test_rt_follows_a_sweep_also_through_a_default_and_from_zero():
    text = SIR.replace("beta = 0.28", "R0 = 2, beta = R0*gamma")
    sweep = {"R0": [0, 3, 1.5], "I": [10, 10, 110]}
    result = scm_dsl.parse(text).simulate(runs=2, seed=1, sweep=sweep, params={"gamma": 0.2})
    expected = np.array(sweep["R0"])[:, None, None] * result["S"] / result["N"]
    assert result["Rt"] == pytest.approx(expected)


def test_rt_is_kept_saved_and_plotted_like_a_let(tmp_path):
    ours, theirs = scm_dsl.parse(SIR), scm_dsl.parse(f"{SIR}let Rt = beta*S/(gamma*N)")
    tables = []
    for model in (ours, theirs):
        result = model.simulate(runs=4, seed=1)
        result.save(tmp_path / "held.csv", "Rt")
        model.simulate_to(tmp_path / "streamed.csv", runs=4, seed=1, keep="Rt")
        assert (tmp_path / "held.csv").read_text() == (tmp_path / "streamed.csv").read_text()
        summary = model.summarise(runs=4, seed=1, keep="Rt")
        assert result.plot("Rt").axes[0].lines
        tables.append([result.to_pandas("Rt")["Rt"], summary.mean("Rt"), summary.peak("Rt")])
    for found, expected in zip(*tables, strict=True):
        assert np.asarray(found) == pytest.approx(np.asarray(expected))


def test_a_model_keeps_its_own_rt():
    assert np.all(scm_dsl.parse(f"{SIR}let Rt = 7").simulate(seed=1)["Rt"] == 7)


def test_a_model_that_is_no_epidemic_has_no_rt(tmp_path):
    model, message = scm_dsl.parse("init X = 5\nX -> @ 1"), "no Rt. No reaction is an infection"
    with pytest.raises(KeyError, match=message):
        model.simulate(seed=1)["Rt"]
    with pytest.raises(scm_dsl.InputError, match=message):
        model.simulate_to(tmp_path / "runs.csv", keep="Rt")
    assert not list(tmp_path.iterdir())


def test_rt_does_not_load_sympy():
    script = (
        "import sys, scm_dsl\n"
        "scm_dsl.parse(sys.argv[1]).simulate(method='ode')['Rt']\n"
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, SIR], check=True)
