"""The command and its views, as a user meets them."""

import json
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl._analysis import analyse
from scm_dsl._analysis.formulas import estimator_formula
from scm_dsl._analysis.values import on_states
from scm_dsl._api.derivation import Derivation
from scm_dsl._cli import cli
from scm_dsl._io.files import bundled
from scm_dsl._model.evaluate import starting_values
from scm_dsl._views.derivation.markup import derivation_html
from tests.analysis.catalogue import CASES, SIR, network_of
from tests.analysis.oracle import read

MODELS = bundled("models")
AWKWARD = """
dim âge = "0-4", "65+"
param β = 0.3, beta = 0.2, γ_récupération = 0.1, k_1 = 1e-7, k1 = 2, _x__y_ = 1, pi = 3, 感染 = 1
init S[âge] = 100, Ж_1[âge] = 1, R[âge] = 0, end = 5
let N[a in âge] = S[a] + Ж_1[a] + R[a]
in_fection[a in âge]: S[a] -> Ж_1[a] @ β*beta*感染*Ж_1[a]/N[a]
r[a in âge]: Ж_1[a] -> R[a] @ γ_récupération
-> end @ k_1*k1^-2*_x__y_*pi*abs(floor(t/2) - ceil(t))*sqrt(2e30)*(-k1)^2*(k1^2)^3
end -> @ if(not t < 1 and (t >= 3 or t != 2), steps(0: 1, 2: 3), max(1, 2))
"""


def run(*arguments):
    return CliRunner().invoke(cli, ["derive", *map(str, arguments)])


def test_json_has_the_keys_of_the_interface():
    result = run(MODELS / "sir.scm", "--json")
    data = json.loads(result.stdout)
    assert result.exit_code == 0
    assert data["propensities"] == {"infection": "beta*S*I/N", "recovery": "gamma*I"}
    assert data["odes"] == {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"}
    assert data["conservation_laws"] == ["S + I + R"]
    assert data["invariants"] == ["log(S) + beta*R/(gamma*N)"]
    assert [(each["target"], each["expression"]) for each in data["estimators"]] == [
        ("beta/gamma", "N*log(S/S(0))/(R(0) - R)")
    ]
    assert (data["r0"], round(data["final_size"], 3)) == ("beta/gamma", 800.204)


@pytest.mark.parametrize(
    "text",
    [AWKWARD, CASES["symptomless branch"].text, (MODELS / "seasonal_sirs.scm").read_text()],
    ids=["awkward", "branch", "seasonal"],
)
def test_expressions_parse_back_to_the_same_values(text):
    network = network_of(text)
    analysis, data = analyse(network), scm_dsl.parse(text).derive().to_dict()
    pairs = [
        *zip(data["odes"].values(), (ode for _, ode in analysis.odes), strict=True),
        *zip(data["invariants"], (each.expression for each in analysis.invariants), strict=True),
        *zip(
            (each["expression"] for each in data["estimators"]),
            map(estimator_formula, analysis.estimators),
            strict=True,
        ),
    ]
    state = np.sqrt(np.arange(2, 2 + len(network.compartments)))
    values = starting_values(network) | {"t": 3.3}
    for written, expr in pairs:
        back, original = on_states(network, [read(text, written), expr], state, values)
        assert back == pytest.approx(original, rel=1e-12)


def test_r0_with_a_guard_on_the_population_parses_back():
    text = SIR.replace("beta/N", "if(N > 0, beta/N, 0)")
    network, r0 = network_of(text), read(text, scm_dsl.parse(text).derive().r0)
    assert on_states(network, [r0], np.ones(3), starting_values(network)) == [pytest.approx(2)]


def test_the_terminal_shows_the_steps_and_what_is_not_reached():
    lines = [line.strip() for line in run(MODELS / "seir.scm").stdout.splitlines()]
    assert "Divide one equation by the other: dS/dR = -beta*S/(gamma*N)" in lines
    assert "beta/gamma = N*log(S/S(0))/(R(0) - R)" in lines
    assert "No invariant reaches sigma." in lines
    assert "sigma = (I + R - I(0) - R(0))/integral(E)" in lines


def test_a_model_with_no_invariant_or_r0_says_so():
    result = run(MODELS / "lockdown.scm")
    assert "None found." in result.stdout
    assert "change over time" in result.stdout
    assert json.loads(run(MODELS / "lockdown.scm", "--json").stdout)["r0"] is None


def test_settings_and_named_compartments_reach_r0():
    options = ["--set", "contact=1", "--set", "q=0.1", "--infected", "E, I[child]"]
    result = run(MODELS / "age_seir.scm", "--json", *options, "--infected", "I[adult],I[senior]")
    assert float(json.loads(result.stdout)["r0"]) == pytest.approx(3 * 0.1 / 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--json", "--latex"], "not both"),
        (["--infected", "X"], "no compartment 'X'"),
        (["--infected", ","], "at least one"),
        (["--set", "bet=1"], "did you mean beta"),
        (["--set", "I=-1"], "negative"),
    ],
)
def test_bad_options_are_named(options, message):
    result = run(MODELS / "sir.scm", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_python_object():
    model = scm_dsl.parse(SIR)
    found = model.derive(infected="I", params={"beta": 0.42}, init={"I": 0})
    assert (found.r0, found.r0_value, found.final_size) == ("beta/gamma", 3, None)
    assert "Nobody is infected" in str(found)
    with pytest.raises(scm_dsl.InputError, match="names of compartments"):
        model.derive(infected=3)


def test_a_long_sum_is_cut_on_the_screen_and_whole_in_json():
    found = scm_dsl.parse(
        "dim p = 1..130\ninit X[p] = 1\nm[i in p if i > 1]: X[i] -> X[i - 1] @ 1"
    ).derive()
    assert "X[1] + X[2] + X[3] + ... + X[130]" in str(found)
    assert "There are 90 more" in str(found)
    assert "more than 120 compartments" in " ".join(str(found).split())
    assert (found.conservation_laws[0].count("+"), len(found.odes)) == (129, 130)


def test_html_is_well_formed_and_keeps_names_apart():
    page = ElementTree.fromstring(scm_dsl.parse(AWKWARD).derive()._repr_html_())
    names = {node.text for node in page.iter("mi")}
    assert {"β", "beta", "k1", "k_1", "感染", "65+"} <= names
    assert all(len(node) == 2 for tag in ("mfrac", "msub", "msup") for node in page.iter(tag))


def hostile():
    """The language allows no markup in names, but a view should not have to rely on that."""
    network = network_of(SIR)
    markup = r"<script>\input{x}$&%#^~"
    reactions = (replace(network.reactions[0], name=markup), *network.reactions[1:])
    return markup, replace(network, name=markup, reactions=reactions)


def test_text_stays_text_in_html():
    markup, network = hostile()
    page = ElementTree.fromstring(derivation_html(network, analyse(network, epidemic=False)))
    assert markup in "".join(page.itertext())
    assert not list(page.iter("script"))
    assert "R0" not in [node.text for node in page.iter("h3")]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex (texlive-latex-base)")
@pytest.mark.parametrize("name", ["sir", "age_seir", "vilar", "dimerisation", "awkward", "hostile"])
def test_latex_compiles_and_fits_the_page(name, tmp_path):
    if name in ("awkward", "hostile"):
        network = network_of(AWKWARD) if name == "awkward" else hostile()[1]
        source = Derivation(network, analyse(network)).to_latex()
    else:
        source = run(MODELS / f"{name}.scm", "--latex").stdout
    (tmp_path / "model.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "model.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
    assert "Overfull" not in result.stdout
    assert "Missing character" not in (tmp_path / "model.log").read_text(errors="replace")


def test_a_long_table_is_cut_on_the_screen_and_whole_in_the_data():
    entries = ", ".join(f"{day}: {day + 1}" for day in range(500))
    found = scm_dsl.parse(f"init X = 9\nX -> @ steps({entries})").derive()
    assert "250: 251" not in str(found)
    assert "250: 251" in found.propensities["lose_X"]
