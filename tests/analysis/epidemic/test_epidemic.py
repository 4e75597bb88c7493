"""R0 against textbook formulas and NumPy, and the final size against a SciPy integration."""

import numpy as np
import pytest
from scipy.special import lambertw

from scm_dsl._analysis import analyse
from scm_dsl._analysis.values import on_states
from scm_dsl._base.errors import InputError
from scm_dsl._expr.printing import to_text
from scm_dsl._io.files import bundled
from scm_dsl._model.evaluate import starting_values
from tests.analysis.catalogue import CASES, SEIR, SIR, SIR_HEAD, network_of
from tests.analysis.oracle import read, solve
from tests.networks import load

DEATHS = "param mu = 0.01\nS -> @ mu\nE -> @ mu\nI -> @ mu\nR -> @ mu\n"
SEIR_R0 = "beta*sigma/((sigma + mu)*(gamma + mu))"
VECTOR = """
param a = 0.3, b = 0.4, c = 0.5, gamma = 0.1, mu = 0.12
init Sh = 999, Ih = 1, Rh = 0, Sv = 5000, Iv = 20
let Nh = Sh + Ih + Rh, Nv = Sv + Iv
Sh -> Ih @ a*b*Iv/Nh
Ih -> Rh @ gamma
Sv -> Iv @ a*c*Ih/Nh
-> Sv @ mu*Nv
Sv -> @ mu
Iv -> @ mu
"""
TEXTBOOK = {
    "sir": (SIR, "beta/gamma", "I"),
    "sir, with some immune at the start": (SIR.replace("R = 0", "R = 500"), "beta/gamma", "I"),
    "sirs, with some immune": (CASES["sirs"].text.replace("R = 0", "R = 500"), "beta/gamma", "I"),
    "seir, births that balance": (SEIR + DEATHS + "-> S @ mu*N", SEIR_R0, "E I"),
    "seir, constant births": (SEIR + DEATHS + "param L = 30\n-> S @ L", SEIR_R0, "E I"),
    "seir, growing": (SEIR + DEATHS + "param b = 0.02\n-> S @ b*N", SEIR_R0, "E I"),
    "seir, shrinking": (SEIR + DEATHS + "param b = 0.002\n-> S @ b*N", SEIR_R0, "E I"),
    "seir, by density": (
        SEIR.replace("*I/N", "*I") + DEATHS + "param L = 30\n-> S @ L",
        f"{SEIR_R0}*L/mu",
        "E I",
    ),
    "seir, vaccinated for life": (
        SEIR + DEATHS + "param nu = 0.02\n-> S @ mu*N\nS -> R @ nu",
        f"{SEIR_R0}*mu/(mu + nu)",
        "E I",
    ),
    "symptomless branch": (
        CASES["symptomless branch"].text,
        "beta*(p/gamma + (1 - p)*eps/gamma_a)",
        "E I A",
    ),
    "host and vector": (VECTOR, "sqrt(a^2*b*c*Nv/(Nh*gamma*mu))", "Ih Iv"),
    "logistic hosts": (
        "param r = 0.5, K = 800, beta = 0.001, alpha = 0.3\ninit S = 20, I = 1\n"
        "S -> 2 S @ r\nS -> @ each: r*(S + I)/K\nS -> I @ beta*I\nI -> @ alpha",
        "beta*K/alpha",
        "I",
    ),
    "infected at birth": (
        SIR + "param mu = 0.01, p = 0.3\n-> S @ mu*(N - p*I)\n-> I @ p*mu*I\n"
        "S -> @ mu\nI -> @ mu\nR -> @ mu",
        "(beta + p*mu)/(gamma + mu)",
        "I",
    ),
    "relapse": (
        SIR + "param rho = 0.02, mu = 0.01\nR -> I @ rho\n-> S @ mu*N\n"
        "S -> @ mu\nI -> @ mu\nR -> @ mu",
        "beta*(rho + mu)/(mu*(gamma + rho + mu))",
        "I R",
    ),
    "reinfection": (SIR + "param k = 0.2\nR -> I @ k*beta*I/N", "beta/gamma", "I"),
    "escape probability": (
        SIR_HEAD + "S -> I @ 1 - exp(-beta*I/N)\nI -> R @ gamma",
        "beta/gamma",
        "I",
    ),
    "virions used up": (
        "param L = 100, d = 0.1, k = 0.001, a = 0.5, p = 20, c = 3\ninit T = 10, I = 0, V = 50\n"
        "-> T @ L\nT -> @ d\nT + V -> I @ k\nI -> @ a\nI -> I + V @ p\nV -> @ c",
        "p*k*L/(a*(c*d + k*L))",
        "I V",
    ),
    "virions from a burst": (
        "param k = 0.001, a = 0.5, c = 3\ninit T = 100, I = 0, V = 5000\n"
        "T + V -> I @ k\nI -> 20 V @ a\nV -> @ c",
        "20*k*T/(c + k*T)",
        "I V",
    ),
    "a tally of cases": (
        SIR_HEAD + "init C = 7\nS + I -> 2 I + C @ beta/1000\nI -> R @ gamma",
        "beta*N/(1000*gamma)",
        "I",
    ),
    "two strains": (CASES["two strains"].text, "(S + I1 + I2 + R)*max(b1/g1, b2/g2)", "I1 I2"),
}


def at_start(network, expr, overrides=None):
    values = starting_values(network, overrides)
    state = np.array([values[name] for name in network.compartment_names])
    return float(on_states(network, [expr], state, values)[0])


@pytest.mark.parametrize("name", TEXTBOOK)
def test_r0_matches_the_textbook(name):
    text, formula, infected = TEXTBOOK[name]
    network, expected = network_of(text), read(text, formula)
    r0 = analyse(network).r0
    assert r0.infected == tuple(infected.split())
    assert r0.value == pytest.approx(at_start(network, expected), rel=1e-8)
    values = starting_values(network)
    other = {p.name: values[p.name] * (0.9 + at / 30) for at, p in enumerate(network.parameters)}
    assert at_start(network, r0.expression, other) == pytest.approx(
        at_start(network, expected, other)
    )


def test_the_age_model_has_an_invariant_for_each_group_and_numpys_r0():
    network = load(bundled("models") / "age_seir.scm")
    analysis, values = analyse(network), starting_values(network)
    ages = network.dimensions[0].labels
    contact = np.array([[values[f"contact[{a},{b}]"] for b in ages] for a in ages])
    size = np.array([sum(values[f"{c}[{a}]"] for c in "SEIR") for a in ages])
    matrix = values["q"] / values["gamma"] * contact * size[:, None] / size
    assert analysis.r0.value == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)
    assert [to_text(i.expression).split()[0] for i in analysis.invariants] == [
        f"log(S[{age}])" for age in ages
    ]
    states = solve(network, [0, 40, 80, 1000])
    for invariant in analysis.invariants:
        assert np.ptp(invariant.evaluate(network, states, values)) < 1e-8
    recovered = [network.compartment_names.index(f"R[{age}]") for age in ages]
    assert analysis.final_size.value == pytest.approx(states[-1, recovered].sum())


def test_r0_is_taken_where_movement_leaves_the_hosts():
    text = """
    param b1 = 0.001, b2 = 0.0002, g = 0.2, out = 0.03, back = 0.01
    init S1 = 990, I1 = 10, S2 = 0, I2 = 0
    S1 -> I1 @ b1*I1
    S2 -> I2 @ b2*I2
    I1 -> @ g
    I2 -> @ g
    S1 <-> S2 @ out, back
    """
    r0 = analyse(network_of(text)).r0
    assert dict(r0.disease_free) == pytest.approx({"S1": 250, "S2": 750})
    assert r0.value == pytest.approx(0.001 * 250 / 0.2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (CASES["lotka-volterra"].text, "No reaction is an infection"),
        (CASES["michaelis-menten"].text, "No reaction is an infection"),
        ((bundled("models") / "vilar.scm").read_text(), "No reaction is an infection"),
        (CASES["rumours"].text, "never end"),
        (SIR_HEAD + "S -> I @ beta*I/N", "never end"),
        ("init x = 9, y = 9\nx -> 2 x @ 1\nx + y -> 2 y @ 0.1\ny -> @ 1", "no equilibrium"),
        (SIR + "S -> R @ 0.01", "no equilibrium"),
        (SIR + "-> I @ 0.5", "even when nobody is infected"),
        (SIR_HEAD + "S -> I @ beta*I^2/N\nI -> R @ gamma", "no new ones"),
        (SIR_HEAD + "S -> I @ beta*sqrt(I)/N\nI -> R @ gamma", "infinitely steep"),
        (SIR + "I -> R @ total: 2", "not proportional"),
        (SIR_HEAD + "S <-> I @ net: beta*S*I/N - I/9\nI -> R @ gamma", "net rate"),
    ],
)
def test_no_r0_where_it_has_no_meaning(text, reason):
    analysis = analyse(network_of(text))
    assert (analysis.r0, analysis.final_size) == (None, None)
    assert reason in analysis.why_no_r0


def test_a_population_parameter_cancels_unless_a_count_is_set():
    network = network_of(
        "param b = 0.3, g = 0.1, N = 500, I0 = 5\ninit S = N - I0, I = I0, R = 0\n"
        "S -> I @ b*I/N\nI -> R @ g"
    )
    assert to_text(analyse(network).r0.expression) == "b/g"
    r0 = analyse(network, overrides={"S": 245}).r0
    assert (to_text(r0.expression), r0.value) == ("b*(S(0) + I(0) + R(0))/(g*N)", 1.5)


def test_the_infected_can_be_named():
    branching = network_of("param b = 0.3, d = 0.2\ninit X = 1\nX -> 2 X @ b\nX -> @ d")
    assert analyse(branching).r0 is None
    assert to_text(analyse(branching, infected=["X"]).r0.expression) == "b/d"
    strains = network_of(CASES["two strains"].text)
    assert analyse(strains, infected=["I1", "I2"]).r0 == analyse(strains).r0
    ages = load(bundled("models") / "age_seir.scm")
    assert analyse(ages, infected=["E", "I"]).r0 == analyse(ages).r0
    with pytest.raises(InputError, match="no compartment 'i'; did you mean I"):
        analyse(ages, infected=["i"])


def test_the_final_size_of_hale_and_jewell():
    assert round(analyse(network_of(SIR)).final_size.value, 3) == 800.204


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "has_lambert"),
    [
        ("sir", {}, True),
        ("sir", {"beta": 0.05}, True),
        ("sir", {"beta": 2.0, "R": 400}, True),
        ("seir", {"E": 30}, True),
        ("sir with deaths", {}, True),
        ("symptomless branch", {"A": 9}, True),
        ("waterborne", {"W": 40}, True),
        ("target cells", {}, True),
        ("saturating contacts", {"beta": 0.25}, True),
        ("two groups", {}, False),
        ("leaky vaccine", {}, False),
        ("leaky vaccine", {"V": 0}, False),
        ("sir in which the dead do not mix", {}, False),
        ("power-law incidence", {}, False),
        ("the recovered do not mix", {"beta": 0.1}, False),
    ],
)
def test_the_final_size_is_where_the_ode_ends(name, overrides, has_lambert):
    network = network_of(CASES[name].text)
    size = analyse(network, overrides=overrides).final_size
    end = dict(zip(network.compartment_names, solve(network, [0, 500], overrides)[-1], strict=True))
    assert dict(size.state) == pytest.approx({n: end[n] for n, _ in size.state}, rel=1e-5, abs=1e-9)
    assert (size.lambert is not None) == has_lambert
    if form := size.lambert:
        argument, scale = (at_start(network, e, overrides) for e in (form.argument, form.scale))
        assert -lambertw(argument).real / scale == pytest.approx(end[form.compartment], rel=1e-5)


def test_a_small_outbreak_in_a_vast_population_is_not_lost_in_rounding():
    size = analyse(network_of(SIR), overrides={"beta": 0.07, "S": 6e9, "I": 1}).final_size
    assert size.value == 1 / (1 - 0.5)


def test_a_huge_r0_infects_everyone():
    assert analyse(network_of(SIR), overrides={"beta": 500}).final_size.value == 1000


@pytest.mark.parametrize(
    ("text", "overrides", "reason"),
    [
        (CASES["sirs"].text, {}, "not closed"),
        (VECTOR, {}, "not closed"),
        (SIR, {"I": 0}, "Nobody is infected"),
        (SEIR + "at 9: I = I + E, E = 0", {}, "Events"),
        (CASES["two groups"].text, {"b21": 0}, "do not reach"),
        (CASES["two strains"].text, {}, "do not determine"),
        (CASES["the recovered do not mix"].text, {}, "do not determine"),
    ],
)
def test_no_final_size_where_it_has_no_meaning(text, overrides, reason):
    analysis = analyse(network_of(text), overrides=overrides)
    assert analysis.r0 is not None
    assert analysis.final_size is None
    assert reason in analysis.why_no_final_size


def test_named_cases_have_an_r0_when_the_susceptibles_are_implicit():
    network = network_of(
        "param a = 0.3, b = 0.5, c = 0.4, g = 0.1, mu = 0.2, H = 1000, V = 5000\n"
        "init X = 10, Y = 0\n-> X @ a*b*Y*(H - X)/H\nX -> @ g\n-> Y @ a*c*X*(V - Y)/H\nY -> @ mu"
    )
    ross = 0.3**2 * 0.5 * 0.4 * 5 / (0.1 * 0.2)
    assert analyse(network, infected=["X", "Y"]).r0.value == pytest.approx(ross**0.5)
