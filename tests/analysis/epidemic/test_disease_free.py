"""R0 where a model holds more than hosts: resources, tallies, events, kinks and zero parameters."""

import pytest

import scm_dsl
from benchmarks.random_models import random_model
from scm_dsl._analysis import analyse
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic import next_generation as reproduction
from scm_dsl._analysis.epidemic.check import OdeCheck
from scm_dsl._analysis.epidemic.roles import find_roles
from scm_dsl._model.evaluate import starting_values
from tests.analysis.epidemic.test_random_epidemics import end_of
from tests.networks import parse

HEAD = "init S = 990, I = 10, R = 0; "
INFECT = HEAD + "S -> I @ 0.3*I/1000; "
SIR = INFECT + "I -> R @ 0.1; "
BEDS = (
    "init S = 990, I = 10, H = 0, R = 0, Beds = 200; let N = S + I + H + R; S -> I @ 0.3*I/N; "
    "I + Beds -> H @ 0.002; H -> R + Beds @ 0.1; I -> R @ 0.1; "
)
WARD = SIR + "init H = 0, Beds = 200; I + Beds -> H @ 0.002; "
ALL = {"S": 1000}
WITH_BEDS = {"S": 1000, "Beds": 200}

# The model, its R0, and its disease-free state.
CASES = {
    "beds": (BEDS, 0.6, WITH_BEDS),
    "beds in use": (BEDS.replace("H = 0", "H = 50"), 0.5, {"S": 1050, "Beds": 250}),
    "infectious patients": (BEDS.replace("0.3*I", "0.3*(I + H/2)"), 0.6 + 0.8 * 1.5, WITH_BEDS),
    "a death frees a bed": (WARD + "H -> Beds @ 0.1", 0.6, WITH_BEDS),
    "beds to clean": (
        WARD + "init Dirty = 50; H -> Dirty + R @ 0.1; Dirty -> Beds @ 1", 0.5, ALL | {"Beds": 250}
    ),
    "beds that open and close": (
        WARD + "H -> R + Beds @ 0.1; -> Beds @ 1; Beds -> @ 0.01", 1, ALL | {"Beds": 100}
    ),
    "beds through the rate": (
        SIR + "init H = 0, Beds = 200; I + Beds -> H @ total: 0.4*min(I, Beds); H -> R + Beds @ 1",
        0.6, WITH_BEDS,
    ),
    "a count of beds taken": (
        SIR + "init H = 20, Taken = 20; I -> H + Taken @ 0.002*(200 - Taken); "
        "H + Taken -> R @ total: 0.1*H",
        0.6 * 1.02, {"S": 1020},
    ),
    "straight to a bed": (
        SIR + "init H = 0, Beds = 200; S + Beds -> H @ I/1e6; H -> R + Beds @ 0.1", 3, WITH_BEDS
    ),
    "doses of a cure": (
        SIR + "init Doses = 100, Used = 30; I + Doses -> Used + R @ 0.002", 1, ALL | {"Doses": 100}
    ),
    "doses of a vaccine": (
        SIR + "init V = 0, Doses = 400, Given = 70; S + Doses -> Given + V @ 0.001",
        1.8, {"S": 600, "V": 400},
    ),
    "doses at a fixed pace": (
        SIR + "init V = 0, Doses = 400; S + Doses -> V @ total: 10", 1.8, {"S": 600, "V": 400}
    ),
    "busy tracers": (
        SIR + "init Q = 0, T = 15, Busy = 5; I + T -> Busy + Q @ 0.01; Busy -> T @ 1; Q -> R @ 0.1",
        1, ALL | {"T": 20},
    ),
    "tracers hired for cases": (
        SIR + "init T = 20; -> T @ 0.01*I; I -> R @ 0.01*T", 1, ALL | {"T": 20}
    ),
    "a tally of onsets": (
        "init S = 900, E = 0, I = 100, R = 0, C = 100; S -> E @ 0.3*I/1000; E -> I + C @ 0.2; "
        "I -> R @ 0.1",
        3, ALL,
    ),
    "a tally of recoveries": ("init C = 50; " + INFECT + "I -> C + R @ 0.1", 3, ALL),
    "a tally that starts behind": (
        "init C = 0, S = 900, I = 10, R = 90; S -> I @ 0.3*I/1000; I -> C + R @ 0.1", 3, ALL
    ),
    "a tally of deaths": (
        SIR + "init D = 0, Deaths = 40; I -> D + Deaths @ 0.05", 2, ALL
    ),
    "a tally of all deaths": (
        "init S = 990, I = 10, D = 500; S -> I @ 0.3*I/1000; I -> S @ 0.09; -> S @ 0.01*(S + I); "
        "S -> D @ 0.01; I -> D @ 0.01",
        3, ALL,
    ),
    "the dead, whom the total leaves out": (
        HEAD + "init D = 40; let N = S + I + R; S -> I @ 0.3*I/N; I -> R @ 0.1; I -> D @ 0.05",
        2, ALL | {"D": 40},
    ),
    "a tally that is also an exit": (
        SIR + "init H = 0, C = 70; I -> H + C @ 0.1; H -> R @ 1; I -> C @ 0.1", 1, ALL
    ),
    "a leaky vaccine where immunity wanes": (
        SIR + "init V = 990; R -> S @ 0.01; V -> I @ 0.06*I/1000", 3.582, {"S": 995, "V": 995}
    ),
    "a by-product that decays": (INFECT + "init X = 80; I -> X + R @ 0.1; X -> @ 1", 3, ALL),
    "germs that are set free on recovery": (
        HEAD + "init W = 50; S -> I @ (0.3*I + W/10)/1000; I -> W + R @ 0.1; W -> @ 1", 3.1, ALL
    ),
    "a tally, and nobody recovers": (
        "init S = 990, E = 0, I = 10, C = 70; S -> E @ 0.0003*I; E -> C + I @ 1; I -> @ 0.1", 3, ALL
    ),
    "a tally that people heed": (
        HEAD + "init C = 10; S -> I + C @ 0.3*exp(-C/50)*I/1000; I -> R @ 0.1", 3, ALL
    ),
    "a tally that is reset": (SIR + "init C = 9; -> C @ 0.1*I; at 7: C = 0", 3, ALL),
    "the immune, whom no rate reads": (SIR + "init V = 300", 3, ALL | {"V": 300}),
    "an event that seeds": (SIR + "at 9: S = S - min(S, 5), I = I + min(S, 5)", 3, ALL),
    "an event that seeds with care": (SIR + "at 9: S = max(S - 5, 0), I = I + 5", 3, ALL),
    "an event that cures": (BEDS + "when I > 50: R = R + I, I = 0", 0.6, WITH_BEDS),
    "an event that sends cases back": (SIR + "when I > 50: S = S + 5, I = I - 5", 3, ALL),
    "an event that isolates": (
        SIR.replace("990", "900").replace("R = 0", "R = 90")
        + "init Q = 0; Q -> R @ 0.1; when I > 50: Q = Q + round(I/2), I = I - round(I/2)",
        3, ALL,
    ),
    "an event that does nothing": (SIR + "param p = 0; at 9: S = (1 - p)*S, R = R + p*S", 3, ALL),
    "the lesser of two flows": (INFECT + "I -> R @ total: min(0.1*I, 0.4*I)", 3, ALL),
    "two equal flows": (INFECT + "I -> R @ total: max(0.1*I, I/10)", 3, ALL),
    "a flow that is cut at 0": (SIR + "I -> R @ total: max(0, 0.1*I - I)", 3, ALL),
    "a flow above a threshold": (SIR + "I -> R @ total: max(0, I - 20)", 3, ALL),
    "a distance": (INFECT + "I -> R @ total: abs(0.2*I - 0.3*I)", 3, ALL),
    "a guard": (HEAD + "S -> I @ if(I > 0, 0.3*I/1000, 0); I -> R @ 0.1", 3, ALL),
    "a share that is treated": (SIR + "I -> R @ 0.2*min(1, 30/I)", 1, ALL),
    "a ward shared by two stages": (
        INFECT + "init J = 0; I -> J @ 0.1; J -> R @ total: min(I + J, 30)*J/(I + J); "
        "S -> I @ 0.3*J/1000",
        3.3, ALL,
    ),
    "no imports": (HEAD + "param e = 0; S -> I @ 0.3*I/1000 + e; I -> R @ 0.1", 3, ALL),
    "no visitors": (HEAD + "param e = 0; S -> I @ 0.3*(I + e)/1000; I -> R @ 0.1", 3, ALL),
    "no transmission": (HEAD + "param b = 0; S -> I @ b*I/1000; I -> R @ 0.1", 0, ALL),
    "a strain that is switched off": (
        SIR + "param b = 0; init J = 100; S -> J @ b*J; J -> R @ 0.1", 3.3, {"S": 1100}
    ),
    "a ward that admits nobody": (
        SIR + "param k = 0; init H = 100, Beds = 5; I + Beds -> H @ k; H -> R + Beds @ 0.1",
        3.3, {"S": 1100, "Beds": 105},
    ),
    "a group without transmission": (
        SIR + "param b = 0; init X = 90, Y = 10, Z = 0; X -> Y @ b*Y; Y -> Z @ 1",
        3, ALL | {"X": 100}
    ),
    "vaccination by imitation": (
        SIR + "init V = 0; S -> V @ 0.05 + V/10000; V -> S @ 0.1", 1.5, {"S": 500, "V": 500}
    ),
    "no relapse, and the dead left out": (
        SIR + "param e = 0; init D = 40; let N = S + I + R; R -> I @ e; I -> D @ 0.05",
        2, ALL | {"D": 40},
    ),
    "no relapse": (SIR + "param e = 0; R -> I @ e", 3, ALL),
    "a perfect vaccine": (
        SIR + "param e = 1; init V = 500; V -> I @ (1 - e)*I/1000", 3, ALL | {"V": 500}
    ),
    "an empty group": (
        SIR + "init X = 0, Y = 0; X -> Y @ Y/(X + Y); Y -> @ 0.1", 3, ALL
    ),
}  # fmt: skip


def model(text):
    return text.replace("; ", "\n")


@pytest.mark.parametrize("name", CASES)
def test_r0_and_its_state(name):
    text, r0, state = CASES[name]
    network = parse(model(text))
    analysis = analyse(network)
    assert analysis.r0, analysis.why_no_r0
    assert analysis.r0.value == pytest.approx(r0)
    assert dict(analysis.r0.disease_free) == pytest.approx(state)
    if size := analysis.final_size:
        end = end_of(network)
        assert dict(size.state) == pytest.approx({n: end[n] for n, _ in size.state}, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        CASES["a tally of onsets"][0],
        CASES["a tally of deaths"][0],
        CASES["no imports"][0],
        CASES["no relapse"][0],
        CASES["a tally that is reset"][0],
        SIR + "param w = 0; R -> S @ w",
        SIR + "init Q = 0; I -> Q @ 0.05; Q -> R @ 0.2",
    ],
)
def test_the_final_size_counts_hosts_only(text):
    network = parse(model(text))
    size, end = analyse(network).final_size, end_of(network)
    assert size.value == pytest.approx(1000 - end["S"])
    assert dict(size.state)["R"] == pytest.approx(end["R"])


@pytest.mark.parametrize("when", ["at 10", "when I > 20"])
@pytest.mark.parametrize("seeding", ["", ", I = I + 1"])
@pytest.mark.parametrize(
    "change", ["S = S - round(S/2), V = V + round(S/2)", "S = S - 100, V = V + 99", "S = S + 500"]
)
def test_seeding_does_not_hide_what_else_an_event_does(when, seeding, change):
    analysis = analyse(parse(model(f"{SIR}init V = 0; {when}: {change}{seeding}")))
    assert analysis.why_no_r0 == "Events or changing rates move the disease-free state."


@pytest.mark.parametrize(
    ("rates", "formula"),
    [
        ("b*I/N; I -> R @ total: min(g*I, cap*I)", "b/min(g, cap)"),
        ("b*I/N; I -> R @ total: max(g*I, cap*I)", "b/max(g, cap)"),
        ("b*I/N; I -> R @ total: min(g*I, cap)", "b/g"),
        ("b*I/N + eps; I -> R @ g", "b/g"),
        ("b*I/N; I -> R @ g; I -> @ eps", "b/(g + eps)"),
    ],
)
def test_formulas(rates, formula):
    head = "param b = 0.3, g = 0.1, cap = 0.4, eps = 0; let N = S + I + R; "
    assert scm_dsl.parse(model(f"{HEAD}{head}S -> I @ {rates}")).derive().r0 == formula


def test_imports_follow_the_values_that_are_set():
    network = parse(model(CASES["no imports"][0].replace("e = 0", "e = 0.001")))
    assert "even when nobody is infected" in analyse(network).why_no_r0
    assert analyse(network, overrides={"e": 0}).r0.value == pytest.approx(3)


@pytest.mark.parametrize("births", ["mu*N[i]", "mu*size0[i]"])
def test_risk_groups_that_mix_in_proportion(births):
    text = f"""
    dim g = high, low
    param c[g] = [10, 1], size0[g] = [200, 800], b = 0.05, gamma = 0.2, mu = 0.02
    init S[i in g] = size0[i] - 1, I[g] = 1
    let N[i in g] = S[i] + I[i]
    let rho[j in g] = c[j]*N[j]/sum(c[l]*N[l] for l in g)
    infect[i in g]: S[i] -> I[i] @ c[i]*b*sum(rho[j]*I[j]/N[j] for j in g)
    cure[i in g]: I[i] -> S[i] @ gamma
    born[i in g]: -> S[i] @ {births}
    die_S[i in g]: S[i] -> @ mu
    die_I[i in g]: I[i] -> @ mu
    """
    mean_square_over_mean = (200 * 100 + 800) / (200 * 10 + 800)
    assert analyse(parse(text)).r0.value == pytest.approx(0.05 / 0.22 * mean_square_over_mean)


def test_a_kink_between_two_kinds_of_case_has_no_matrix():
    text = HEAD + "init A = 0; S -> I @ max(I, A)/1000; I -> A @ 0.1; A -> R @ 0.1"
    assert "not proportional" in analyse(parse(model(text))).why_no_r0


def test_a_switch_that_the_first_recovery_throws_has_no_matrix():
    text = HEAD + "S -> I @ if(R > 0, 0.03, 0.3)*I/1000; I -> R @ 0.1"
    assert "not proportional" in analyse(parse(model(text))).why_no_r0


@pytest.mark.parametrize(
    "other",
    [
        "init X = 500, Y = 0; X -> Y @ (Y + I)/1000 + 0.001; Y -> R @ 1; S -> I @ Y/1000",
        "init J = 0; S -> J @ J/1000 + 0.001; J -> R @ 1; R -> S @ 0.1",
    ],
)
def test_imports_into_one_group_or_strain_are_named_as_the_reason(other):
    text = SIR + other
    assert "even when nobody is infected" in analyse(parse(model(text))).why_no_r0


def test_a_refusal_mentions_naming_the_infected_where_that_helps():
    network = parse(model("init X = 1; -> X @ 0.003*X*(100 - X); X -> @ 0.1"))
    assert "--infected" in analyse(network).why_no_r0
    assert analyse(network, infected=["X"]).r0.value == pytest.approx(3)


@pytest.mark.parametrize(
    "text", [random_model(68).text, INFECT + "I -> R @ steps(0: 0, 5: 0.1)"], ids=["wards", "late"]
)
def test_an_infection_that_ends_at_a_changing_rate_is_not_called_endless(text):
    assert analyse(parse(model(text))).why_no_r0 == "The rates that it depends on change over time."


def test_the_recovered_are_not_infected_because_they_hasten_onset():
    text = BEDS.replace("S -> I", "init E = 0; E -> I @ sqrt(R + 1); S -> E")
    r0 = analyse(parse(model(text))).r0
    assert (r0.infected, r0.value) == (("I", "E"), pytest.approx(0.6))


def check_of(text, state):
    network = parse(model(text))
    start = starting_values(network)
    return OdeCheck(find_roles(network, None, start), state)


@pytest.mark.parametrize("wrong", [3, 0.61, 0.59])
def test_the_check_rejects_a_wrong_r0(wrong):
    check_of(BEDS, WITH_BEDS).threshold(0.6)
    with pytest.raises(MeaninglessError, match="does not grow as"):
        check_of(BEDS, WITH_BEDS).threshold(wrong)


@pytest.mark.parametrize(
    ("text", "right", "wrong", "reason"),
    [
        (BEDS, WITH_BEDS, {"S": 1200, "Beds": 0}, "conservation law"),
        (BEDS, WITH_BEDS, {"S": 1000, "Beds": 199}, "conservation law of Beds"),
        (SIR + "-> S @ 20; S -> @ 0.01", {"S": 2000}, {"S": 1999}, "S is not steady"),
    ],
)
def test_the_check_rejects_a_wrong_state(text, right, wrong, reason):
    check_of(text, right).steady()
    with pytest.raises(MeaninglessError, match=reason):
        check_of(text, wrong).steady()


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (reproduction, "steady_state", lambda *_: {"S": 1200.0, "Beds": 0.0}),
        (reproduction.NextGeneration, "_radius", lambda *_: 3.0),
    ],
)
def test_nothing_is_printed_that_fails_the_check(monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    found = scm_dsl.parse(model(BEDS)).derive()
    assert (found.r0, found.r0_value, found.final_size) == (None, None, None)
    assert "fails its check against the ODE" in found.to_dict()["why_no_r0"]
