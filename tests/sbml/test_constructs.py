"""Rate rules, stoichiometry, `rateOf` and submodels, against closed forms."""

import numpy as np
import pytest

import scm_dsl
from scm_dsl import _sbml
from tests.sbml.common import from_antimony

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T = np.linspace(0, 5, 6)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def solved(path, **options):
    return scm_dsl.load(path).simulate(method="ode", times=T, **options)


def test_a_model_with_no_species(tmp_path):
    result = solved(from_antimony("y := 2*time; k = 1; at time > 2.5: k = 3", tmp_path))
    assert result["y"][0] == pytest.approx(2 * T)
    assert result["k"][0].tolist() == [1, 1, 1, 3, 3, 3]


def test_rate_rules_start_and_go_below_zero(tmp_path):
    path = from_antimony("x' = v; v' = -x; x = -1; v = 0", tmp_path)
    assert solved(path)["x"][0] == pytest.approx(-np.cos(T))
    swept = solved(path, sweep={"x": [-2, 3]})
    assert swept["v"][:, 0] == pytest.approx(np.outer([2, -3], np.sin(T)))


def test_a_rate_rule_is_for_the_concentration_where_the_size_follows_a_rule(tmp_path):
    text = "compartment c; c := 2 + sin(time); species X in c = 1; X' = 3"
    assert solved(from_antimony(text, tmp_path))["X"][0] == pytest.approx(
        (1 + 3 * T) * (2 + np.sin(T))
    )


@pytest.mark.parametrize("text", ["x' = 1; x = 0", "J: X => 0.5 Y; X; X = 4; Y = 0"])
def test_a_stochastic_method_is_refused_with_the_line(text, tmp_path):
    model = scm_dsl.load(from_antimony(text, tmp_path))
    lines = _sbml.to_scm(tmp_path / "model.xml").splitlines()
    (line,) = (at for at, code in enumerate(lines, 1) if "@ net:" in code)
    with pytest.raises(scm_dsl.InputError, match=rf"\(line {line}\).*use the method ode"):
        model.simulate()


def test_fractions_keep_their_conservation_law_and_r0(tmp_path):
    text = """S => E; b*S*I/1000; E => 0.3 I + 0.7 A; s*E; I => R; g*I; A => R; g*A
        S = 990; E = 0; I = 10; A = 0; R = 0; b = 2; s = 1; g = 0.25"""
    derived = scm_dsl.load(from_antimony(text, tmp_path)).derive()
    assert "S + E + I + A + R" in str(derived)
    assert derived.to_dict()["r0_value"] == pytest.approx(0.3 * 2 / 0.25)


def test_conversion_factors_act_and_follow_overrides(tmp_path):
    def convert(model):
        model.setConversionFactor("all")
        model.getSpecies("Y").setConversionFactor("own")

    path = from_antimony("X => 2 Y; 1; X = 20; Y = 0; all = 3; own = 0.25", tmp_path, edit=convert)
    result = solved(path, params={"own": 5})
    assert result.states[0] == pytest.approx(np.column_stack([20 - 3 * T, 10 * T]))


def test_rates_of_change(tmp_path):
    text = """compartment c = 1; c' = 1; species X in c = 6; X => ; 0.5*X*c
        k = 2; of_X := rateOf(X); of_c := rateOf(c); of_k := rateOf(k)"""
    result, level = solved(from_antimony(text, tmp_path)), 6 * np.exp(-T / 2) / (1 + T)
    assert result["of_X"][0] == pytest.approx(-level * (0.5 + 1 / (1 + T)))
    assert (result["of_c"] == 1).all() and (result["of_k"] == 0).all()


def test_the_stand_in_for_rate_of_in_older_files(tmp_path):
    def mark(model):
        model.getFunctionDefinition("d").setAnnotation(
            '<symbols xmlns="http://sbml.org/annotations/symbols"'
            ' definition="http://en.wikipedia.org/wiki/Derivative"/>'
        )

    text = "function d(a) 0 end; X => ; X; X = 1; y := d(X)"
    assert solved(from_antimony(text, tmp_path, edit=mark))["y"][0] == pytest.approx(-np.exp(-T))


def test_a_trigger_on_a_remainder_fires_each_period(tmp_path):
    path = from_antimony("X = 0; species X; at rem(time, 0.1) == 0.05: X = X + 1", tmp_path)
    assert solved(path)["X"][0] == pytest.approx(10 * T)


def composed(folder, source, reference, name="outer.xml"):
    (folder / name).write_text(
        f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
        {COMP}><model id="outer"><comp:listOfSubmodels>
        <comp:submodel comp:id="A" comp:modelRef="other"/>
        <comp:submodel comp:id="B" comp:modelRef="other"/></comp:listOfSubmodels></model>
        <comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="other"
        comp:source="{source}" comp:modelRef="{reference}"/></comp:listOfExternalModelDefinitions>
        </sbml>"""
    )
    return folder / name


def test_submodels_come_from_the_file_beside(tmp_path):
    folder = tmp_path / "my models"
    folder.mkdir()
    from_antimony("model decay; X => ; X; X = 8; end", folder)
    result = solved(composed(folder, "model.xml", "decay"), init={"B__X": 2})
    assert result.states[0] == pytest.approx(np.outer(np.exp(-T), [8, 2]))


def test_a_submodel_shares_what_it_replaces(tmp_path):
    text = """model decay(X, k); X => ; k*X; X = 1; k = 1; end
        model both; S = 8; A: decay(S, a); B: decay(S, b); a = 0.25; b = 0.5; end"""
    path = from_antimony(text, tmp_path)
    path.write_text(pytest.importorskip("antimony").getCompSBMLString("both"))
    assert "comp:replacedElement" in path.read_text()
    assert solved(path)["S"][0] == pytest.approx(8 * np.exp(-0.75 * T))


@pytest.mark.parametrize(
    ("source", "reference", "cause"),
    [
        ("lost.xml", "m", "`lost.xml`, which is not a file here"),
        ("urn:miriam:biomodels.db:BIOMD0000000002", "m", "which is not a file here"),
        ("outer.xml", "outer", "holds itself"),
        ("outer.xml", "other", "holds itself"),
        ("outer.xml", "nothing", "`nothing`, which outer.xml does not define"),
    ],
)
def test_a_submodel_that_cannot_be_had_is_named(source, reference, cause, tmp_path):
    with pytest.raises(scm_dsl.ModelError, match=cause):
        scm_dsl.load(composed(tmp_path, source, reference))


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        ("time >= 2", [1, 5, 5]),
        ("time > 2", [1, 1, 5]),
        ("2 < time", [1, 1, 5]),
        ("time > 0", [1, 5, 5]),
    ],
)
def test_an_output_at_a_trigger_s_own_time_shows_whether_it_holds(trigger, expected, tmp_path):
    model = scm_dsl.load(from_antimony(f"X => ; 0*X; X = 1; at {trigger}: X = 5", tmp_path))
    for method in ("ode", "gillespie"):
        assert model.simulate(method=method, times=[0, 2, 3])["X"].tolist() == [expected]
