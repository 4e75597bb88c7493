"""Models written in Antimony and saved as SBML, against libRoadRunner and against hand work."""

import numpy as np
import pytest

from scm_dsl import InputError, _sbml
from scm_dsl._engine import Simulator
from scm_dsl._model.evaluate import starting_values
from tests.language.common import fires_at, lets
from tests.sbml.common import assert_same_solution, from_antimony, libsbml, roadrunner_solution

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.linspace(0, 9.9, 24)  # none falls on an event, where tools differ on what to show

MODELS = {
    "sizes_and_functions": """
        function hill(x, K, n) x^n/(K^n + x^n) end
        function scaled(v, x) v*hill(x, 1.5, 2) end
        compartment cell = 2.5, nucleus = 0.4
        species A in cell = 4, B in nucleus = 1, $Fuel in cell = 0.3
        substanceOnly species C in nucleus = 7
        enter: A => B; cell*scaled(vmax, A)
        bind: 2 B -> C; nucleus*(kf*B^2 - kr*C/nucleus)
        feed: Fuel => A; piecewise(1, time < 2, 4*Fuel, time < 6, 0.1)
        vmax = 2*kf; kf = 0.7; kr = 0.2
    """,
    "rules_and_starting_values": """
        compartment V; V := 2 + sin(time)
        species S in V, I in V, R in V, Seen in V
        S = 9; I = S/N + 1; R = 0; Seen := rho*I
        N := 10 + R; rho = 0.3; beta = 0.2*N/S; g := 0.1 + 0.01*infection
        infection: S + I => 2 I; V*beta*S*I
        recovery: I => R; g*I*V
    """,
    "events": """
        compartment c = 3
        species X in c = 2, Y in c = 0, $Dose in c = 1
        X => Y; k*X*c
        => X; Dose
        k = 0.5; T = 2; count = 0
        dose: at time >= T: X = X + 4, Dose = 2
        swap: at Y > 3: Y = X/10, X = Y, count = count + 1
        slow: at time > 5 && time < 7: k = k/2
        grow: at time > 8: c = 5
    """,
    "catalysts_that_start_absent": """
        S = 5; E = 0; F = 0; P = 0
        S + E => 2 E; 0.2*S*(0.1 + E)
        S + 2 F => P + 3 F; 0.02*S
    """,
    "true_at_the_start": """
        X => ; k*X; X = 10; k = 0.1; Z = 1; => Z; 1
        fires: at X > 5, t0=false: k = 0.3
        waits: at Z < 100, t0=true: Z = 500
    """,
    "one_trigger_twice": """
        A => B; 0.1*A; A = 10; B = 1
        first: at time > 3: A = B
        second: at time > 3: B = A
    """,
    "priorities": """
        X => ; 0.1*X; X = 10
        add: at time > 3, priority=1, fromTrigger=false: X = X + 5
        double: at time > 3, priority=2, fromTrigger=false: X = 2*X
    """,
    "net_rate": "A -> B; k*(A - 5) + sin(time); A = 2; B = 20; k = 0.4",
    "absent_catalyst": "E + S => E + P; k*S; E = 0; S = 5; P = 0; k = 0.3",
    "fractions": """
        S -> I; beta*S*I; I -> R; g*I
        S = 0.99; I = 0.01; R = 0; beta = 1.5; g = 0.3
    """,
    "rate_rules": """
        compartment c = 2, d = 3; c' = 0.1*c
        species X in c = 3, Y in d = 1, $B in c = 1
        X' = -0.2*X + v; Y' = 0.1*X; B' = -0.3; v = -1; v' = 1 - v
        at time > 4: v = -2
    """,
    "fractional_stoichiometry": """
        A + 0.5 B => 1.5 C; 0.1*A*B
        C => 0.123456 A + B; 0.3*C
        J: B => n A; 0.05*B; n := 1 + time/10
        A = 5; B = 4; C = 0
    """,
    "amounts_that_turn_negative": """
        Source => A; 2; Source => B; 0.1*Source; A => ; 0.3*(A - 5*sin(time))
        Source = 3; A = 0; B = -1
    """,
    "a_delay_after_a_fixed_time": "X => ; 0.1*X; X = 1; at 2 after time > 3: X = 4",
    "names_that_clash": """
        t => run; k*t; run => pi_; t_*run; t = 5; run = 0; pi_ = 0; k = 0.3; t_ = 0.1*pi
    """,
}


def species_of(path):
    document = libsbml.readSBMLFromFile(str(path))
    return [each.getId() for each in document.getModel().getListOfSpecies()]


@pytest.mark.parametrize("name", MODELS)
def test_the_ode_matches_libroadrunner(name, tmp_path):
    path = from_antimony(MODELS[name], tmp_path)
    ids = species_of(path)
    names = [{"t": "t_2", "run": "run_"}.get(id_, id_) for id_ in ids]
    assert_same_solution(_sbml.load(path).flat, names, path.read_text(), ids, TIMES)


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1)])
@pytest.mark.parametrize("name", ["sizes_and_functions", "events"])
def test_other_levels_match_libroadrunner(name, level, tmp_path):
    path = from_antimony(MODELS[name], tmp_path, level=level)
    ids = species_of(path)
    assert_same_solution(_sbml.load(path).flat, ids, path.read_text(), ids, TIMES)


FORMULAS = """log(2, x); log10(x); ln(x); root(3, x); sqrt(x); x^-1.5; -x^2; abs(-x); exp(x);
floor(x); ceil(x); sin(x); cos(x); tan(x); sec(x); csc(x); cot(x); sinh(x); cosh(x); tanh(x);
sech(x); csch(x); coth(x); arcsinh(x); arccosh(x); arctanh(1/x); factorial(5);
arcsec(x); arccsc(x); arccot(x); arccot(-x); arcsech(1/x); arccsch(x); arccoth(x); rem(7, -x);
min(x, 1, 2); max(x, 9); 3.3e-7*x;
quotient(7, x); quotient(-7, x); rem(7, x); rem(-7, x); pi; exponentiale; avogadro; x - (x - 1) - 2;
x/(2*x)/3; piecewise(1, 1 < x < 2, 2); piecewise(1, xor(x > 1, x > 2, x > 3), 2);
piecewise(1, implies(x > 1, x > 3), 2); piecewise(1, !(x == 2) && true, 2);
piecewise(1, x < 2, 2, x >= 2); piecewise(1, false || x != 2.6, 2)"""


def test_each_operator_matches_libroadrunner(tmp_path):
    pieces = ", ".join(f"{n}, x < {n / 100}" for n in range(240, 280))
    formulas = [*FORMULAS.split(";"), f"piecewise({pieces}, -1)", " + ".join(["x"] * 400)]
    rules = "".join(f"f{n} := {formula.strip()}\n" for n, formula in enumerate(formulas))
    path = from_antimony(f"species S = 1; x = 2.6\n{rules}", tmp_path)
    ids = [f"f{n}" for n in range(len(formulas))]
    ours, theirs = (
        lets(_sbml.load(path).flat),
        roadrunner_solution(path.read_text(), ids, [0, 1])[0],
    )
    assert {f: ours[i] for f, i in zip(formulas, ids, strict=True)} == pytest.approx(
        dict(zip(formulas, theirs, strict=True))
    )


def test_the_text_is_what_a_person_would_write(tmp_path):
    path = from_antimony(
        """model binding
            compartment cell = 2
            substanceOnly species A in cell = 30, B in cell = 20, t in cell = 0
            bind: A + B -> t; cell*(kf*A*B/cell - kr*t)
            decay: t => ; kd*t
            kf = 0.1; kr = 2; kd = 0.01; kd is "decay rate"
            wash: at time >= 10: t = 0
        end""",
        tmp_path,
    )
    assert _sbml.to_scm(path) == (
        "# binding\n"
        "# Imported from model.xml (SBML Level 3 Version 2).\n\n"
        "param cell = 2   # a compartment's size\n"
        "param kf = 0.1\n"
        "param kr = 2\n"
        "param kd = 0.01  # decay rate\n\n"
        "init A = 30\n"
        "init B = 20\n"
        "init t_ = 0  # `t` in the SBML file\n\n"
        "bind:  A + B <-> t_ @ kf, cell*kr\n"
        "decay: t_ ->        @ kd\n\n"
        "at 10: t_ = 0  # wash\n"
    )


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("A -> B; 2*A - 3*B", {"J_forward": 20, "J_back": 12}),
        ("A -> B; -3*B + 2*A", {"J_forward": 20, "J_back": 12}),
        ("A -> B; v; v := 2*(A - B/4)", {"J_forward": 20, "J_back": 2}),
        ("A -> B; (6*A - 3*B)/(1 + A + B)", {"J_forward": 4, "J_back": 0.8}),
        ("A + B -> 2 B; 2*A*B - B^2", {"J_forward": 80, "J_back": 16}),
        ("-> A; 7 - 2*A", {"J_forward": 7, "J_back": 20}),
        # Flagged as reversible, but never negative.
        ("A -> B; (1 - e)*A*B; e = 0.25", {"J": 30}),
        ("A -> B; (1 + e*cos(time))*A; e = 0.5", {"J": 15}),
        ("A -> B; (1 - e)*A; e = 0; at time > 5: e = 0.5", {"J": 10}),
        ("2 A -> B; A*(A - 1)/2", {"J": 45}),
        # Flagged as irreversible: taken at its word, unless it runs backwards from the start.
        ("=> A; 100 - A", {"J": 90}),
        ("A => B; 5 - A", None),
        # These could be split in more than one way, or not at all.
        ("A -> 2 A; A*(1 - A/20)", None),
        ("A -> B; A*B - A*B^2/10", None),
        ("A -> B; A - 5", None),
        ("A -> B; ln(A/B)", None),
        ("A -> B; (1 - e)*A; e = 0; at time > 5: e = 2", None),
    ],
)
def test_a_reversible_reaction_is_split_only_where_that_is_plain(reaction, expected, tmp_path):
    network = _sbml.load(from_antimony(f"species A = 10, B = 4\nJ: {reaction}", tmp_path)).flat
    assert {each.net for each in network.reactions} == {expected is None}
    if expected:
        assert fires_at(network) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "advice"), [("net_rate", "net"), ("fractions", "whole")])
def test_what_only_the_ode_can_run_is_refused_with_the_reason(name, advice, tmp_path):
    network = _sbml.load(from_antimony(MODELS[name], tmp_path)).flat
    assert "stochastic" in network.source
    with pytest.raises(InputError, match=advice):
        Simulator.of(network).simulate(method="gillespie")


def test_an_initial_assignment_follows_an_override(tmp_path):
    network = _sbml.load(from_antimony("species S, I; I = 10; S = N - I; N = 1000", tmp_path)).flat
    values = starting_values(network, {"I0": 25})
    assert (values["S"], values["I"]) == (975, 25)


def test_an_event_that_sets_a_concentration_and_its_size_uses_the_old_size(tmp_path):
    text = "compartment c = 3; species X in c = 1; at time > 1: X = 2, c = 10"
    paths = Simulator.of(_sbml.load(from_antimony(text, tmp_path)).flat).simulate(
        method="ode", times=[2]
    )
    assert (paths["X"][0, 0], paths["c"][0, 0]) == (6, 10)


def test_local_parameters_hide_global_ones(tmp_path):
    def localise(model):
        for reaction, value in (("J1", 2), ("J2", 3)):
            parameter = model.getReaction(reaction).getKineticLaw().createLocalParameter()
            parameter.setId("k")
            parameter.setValue(value)

    text = "J1: => X; k; J2: X => ; k*X; J3: => X; k; k = 7; k_J1 = 9; X = 10"
    for level in (None, (2, 4)):
        network = _sbml.load(from_antimony(text, tmp_path, edit=localise, level=level)).flat
        assert fires_at(network) == {"J1": 2, "J2": 30, "J3": 7}


@pytest.mark.parametrize("level", [None, (2, 4)])
def test_a_computed_stoichiometry_that_is_constant(level, tmp_path):
    def compute(model):
        model.getReaction("J").getProduct(0).setId("burst")
        assignment = model.createInitialAssignment()
        assignment.setSymbol("burst")
        assignment.setMath(libsbml.parseL3Formula("2*n"))

    path = from_antimony("J: => X; 1; X = 0; n = 3", tmp_path, edit=compute, level=level)
    assert _sbml.load(path).flat.reactions[0].products == (("X", 6),)


@pytest.mark.parametrize(
    ("text", "caveat"),
    [
        ("constraint: X < 20", "constraint `X < 20` is not checked"),
        ("X => Y; 1", "species `Y` has no value, so it is taken to be 0"),
        ("compartment c; X in c", "compartment `c` has no value, so it is taken to be 1"),
        ("y := piecewise(1, X < 2)", "no `otherwise`"),
        ("a: at time >= 2: k = 2; b: at time >= 2 && X < 9: X = k", "events a and b"),
        ("z = INF", "`z` is not finite, so it is left out"),
        ("a: at X < 5: k = 2; b: at X < 4: X = k", "events a and b"),
    ],
)
def test_where_we_could_differ_from_other_tools_the_file_says_so(text, caveat, tmp_path):
    path = from_antimony(f"X => ; k*X; X = 10; k = 1; {text}", tmp_path)
    with pytest.warns(UserWarning, match=caveat):
        assert "# Note: " in _sbml.to_scm(path)


def test_a_name_in_the_file_cannot_become_a_statement(tmp_path):
    path = from_antimony('X => ; X; X = 10; X is "HERE"', tmp_path)
    path.write_text(path.read_text().replace("HERE", "a&#10;at 1: X = 0&#13;at 2: X = 0"))
    network = _sbml.load(path).flat
    assert network.events == ()
    assert starting_values(network)["X"] == 10


def test_a_law_that_goes_on_with_one_of_a_pair_still_fires(tmp_path):
    text = "substanceOnly species X = 1; grow: 2 X => 3 X; 0.5*X^2; pair: 2 X => X; X*(X - 1)"
    grow, pair = _sbml.load(from_antimony(text, tmp_path)).flat.reactions
    assert (grow.equation, pair.equation) == ("X -> 2 X", "2 X -> X")
