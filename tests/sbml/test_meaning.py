"""Files whose meaning is easily lost: each gives SBML's answer, a warning or a refusal."""

import math

import pytest

import scm_dsl

pytest.importorskip("libsbml")

TIME = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
FUEL = '<listOfReactants><speciesReference species="Fuel"/></listOfReactants>'


def maths(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def load(folder, *, fuel=0, reactants="", product="", count="", law="<cn>2</cn>", rest=""):
    """A Level 2 model in which one reaction makes P, by default at the constant rate 2."""
    species = "".join(
        f'<species id="{name}" compartment="v" initialAmount="{x}" hasOnlySubstanceUnits="true"/>'
        for name, x in (("Fuel", fuel), ("P", 0))
    )
    count = count and f"<stoichiometryMath>{maths(count)}</stoichiometryMath>"
    (folder / "m.xml").write_text(
        f"""<?xml version="1.0" encoding="UTF-8"?>
        <sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
        <listOfCompartments><compartment id="v" size="1"/></listOfCompartments>
        <listOfSpecies>{species}</listOfSpecies>
        <listOfParameters><parameter id="batch" value="3"/></listOfParameters>
        <listOfReactions><reaction id="make" reversible="false">{reactants}
        <listOfProducts><speciesReference {product} species="P">{count}</speciesReference>
        </listOfProducts><kineticLaw>{maths(law)}</kineticLaw>
        </reaction></listOfReactions>{rest}</model></sbml>"""
    )
    return scm_dsl.load(folder / "m.xml")


def made(model):
    return model.simulate(method="ode", times=[0, 10])["P"][0, -1]


@pytest.mark.parametrize("product", ["", 'id="n"'])
@pytest.mark.parametrize(
    ("count", "expected"),
    [(TIME, 100), ("<apply><minus/><cn>1</cn><ci>P</ci></apply>", 1 - math.exp(-20))],
    ids=["time", "species"],
)
def test_stoichiometry_that_varies_is_read_with_or_without_an_id(
    product, count, expected, tmp_path
):
    assert made(load(tmp_path, product=product, count=count)) == pytest.approx(expected)


@pytest.mark.parametrize("product", ["", 'id="n"'])
def test_stoichiometry_that_is_constant_is_read_with_or_without_an_id(product, tmp_path):
    assert made(load(tmp_path, product=product, count="<ci>batch</ci>")) == pytest.approx(60)


def test_a_trigger_on_a_computed_instant_is_doubted(tmp_path):
    test = maths(f"<apply><eq/><apply><sin/>{TIME}</apply><cn>0.5</cn></apply>")
    event = f"""<listOfEvents><event><trigger>{test}</trigger><listOfEventAssignments>
        <eventAssignment variable="P">{maths("<cn>0</cn>")}</eventAssignment>
        </listOfEventAssignments></event></listOfEvents>"""
    with pytest.warns(UserWarning, match=r"only for an instant.*sin\(t\) >= 0.5"):
        load(tmp_path, rest=event)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fuel", [0, 8, 21])
def test_a_reactant_goes_negative_in_the_ode_and_runs_out_in_a_stochastic_run(fuel, tmp_path):
    model = load(tmp_path, fuel=fuel, reactants=FUEL)
    solved = model.simulate(method="ode", times=[0, 10])
    assert solved.states[0, -1] == pytest.approx([fuel - 20, 20])
    assert model.simulate(times=[1000], seed=1).states[0, -1].tolist() == [0, fuel]


@pytest.mark.filterwarnings("error")
def test_an_irreversible_law_that_turns_negative_goes_on(tmp_path):
    law = f"<apply><minus/><ci>Fuel</ci>{TIME}</apply>"  # so Fuel = t - 1 + exp(-t)
    assert made(load(tmp_path, reactants=FUEL, law=law)) == pytest.approx(-9 - math.exp(-10))


def test_a_model_is_named_after_its_file_whatever_its_id(tmp_path):
    load(tmp_path)
    text = (tmp_path / "m.xml").read_text().replace('id="m"', f'id="{"m" * 300}"')
    (tmp_path / "Smith 2004.xml").write_text(text)
    assert scm_dsl.load(tmp_path / "Smith 2004.xml").name == "Smith_2004"


@pytest.mark.parametrize(
    "namespace",
    [
        "http://www.sbml.org/sbml/level3/version1/layout/version1",
        "http://projects.eml.org/bcb/sbml/level2",
    ],
)
def test_a_diagram_package_in_level_2_is_ignored(namespace, tmp_path):
    load(tmp_path)
    path, declared = tmp_path / "m.xml", f'xmlns:layout="{namespace}" layout:required="false"'
    path.write_text(path.read_text().replace('level="2"', f'{declared} level="2"'))
    assert made(scm_dsl.load(path)) == pytest.approx(20)
