"""An import reads as a modeller would write it, and each of the file's names still acts."""

import numpy as np
import pytest

import scm_dsl
from scm_dsl import _sbml
from tests.sbml.common import from_antimony, roadrunner_solution

EPIDEMIC = """
    compartment Town = {Town}
    species S in Town, I in Town = 10, R in Town = 0, All in Town
    S = N - I; All := S + I + R; N = 1000; beta = 0.3; ModelValue_6 = {ModelValue_6}; g = 0.1
    infection: S + I => 2 I; Town*ModelValue_6*S*I/N
    removal: I => R; Town*(g*I + 0.01*I*R/All)
    at time > 20.5: R = R + 50
"""
DEFAULTS = {"Town": 1, "ModelValue_6": "beta"}


def statements(text, folder, **options):
    lines = _sbml.to_scm(from_antimony(text, folder, **options)).splitlines()
    return [code for line in lines if (code := " ".join(line.partition("#")[0].split()))]


def test_a_size_of_1_and_an_alias_stay_out_of_the_formulas(tmp_path):
    written = statements(EPIDEMIC.format(**DEFAULTS), tmp_path)
    assert [line for line in written if not line.startswith("param")] == [
        "init S = N - I0",
        "init I = I0",
        "init R = 0",
        "let All = S + I + R",
        "infection: S + I -> 2 I @ beta/N",
        "removal: I -> R @ g + 0.01*R/All",
        "when t > 20.5: R = R + 50",
        "volume Town: S, I, R, All, I0",
        "alias ModelValue_6 = beta",
    ]
    derived = str(scm_dsl.load(tmp_path / "model.xml").derive())
    assert "beta" in derived and "Town" not in derived and "ModelValue" not in derived


@pytest.mark.parametrize("override", [{}, {"Town": 2.5}, {"ModelValue_6": 0.5}])
def test_an_override_does_what_the_same_edit_does_in_libroadrunner(override, tmp_path):
    model = scm_dsl.load(from_antimony(EPIDEMIC.format(**DEFAULTS), tmp_path))
    edited = from_antimony(EPIDEMIC.format(**DEFAULTS | override), tmp_path).read_text()
    ids = ["S", "I", "R", "All", "Town", "ModelValue_6", "beta"]
    result = model.simulate(method="ode", times=np.arange(40), params=override)
    ours = np.column_stack([result[name][0] for name in ids])
    assert ours == pytest.approx(roadrunner_solution(edited, ids, np.arange(40)), rel=1e-6)


def test_an_alias_stays_if_its_original_is_also_read(tmp_path):
    text = "X => ; ModelValue_0*X; => X; k; k = 1; ModelValue_0 = k; X = 1"
    assert "param ModelValue_0 = k" in statements(text, tmp_path)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("k*X + 2*X*Y", "k + 2*Y"),
        ("c*(k*X/c + X*Y/c)", "k + Y"),
        ("piecewise(k*X, time < 3, 0)", "if(t < 3, k, 0)"),
        ("X*rem(time, 24)", "mod(t, 24)"),
        ("X*(time % k)", "mod(t, k)"),
        ("X*abs(rem(Y - 3, 2))", "abs(if((Y - 3)/2 < 0, mod(Y - 3, -2), mod(Y - 3, 2)))"),
        ("k*X + Y", "total: k*X + Y"),
    ],
)
def test_a_rate_is_short_and_per_individual(law, expected, tmp_path):
    text = (
        f"compartment c = 2; substanceOnly species X in c = 5, Y in c = 1; k = 2; J: X => ; {law}"
    )
    assert f"J: X -> @ {expected}" in statements(text, tmp_path)


def test_the_remainder_that_level_2_spells_out_is_mod(tmp_path):
    law = "piecewise(time - 24*ceil(time/24), xor(time < 0, 24 < 0), time - 24*floor(time/24))"
    assert "let y = mod(t, 24)" in statements(f"y := {law}", tmp_path, level=(2, 4))
