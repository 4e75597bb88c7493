"""Exports are valid, libRoadRunner solves them as we do, and they import as what they were."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from click.testing import CliRunner

from scm_dsl import _sbml
from scm_dsl._cli import cli
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._io.files import bundled
from scm_dsl._language import ModelError
from scm_dsl._model.evaluate import propensities, starting_values, stoichiometry
from tests.language.common import MODELS
from tests.networks import load, parse
from tests.sbml.common import assert_same_solution, libsbml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AWKWARD = {
    "names": """
        dim age = "0-4", "65+"
        param β = 0.01, beta = 2*β, population = 1/3, event = 1e-7, 率 = 0.1
        init S[age] = [50, 30*beta/β], S_65 = 3, time = 2
        beta[a in age]: S[a] + S_65 -> 2 S_65 @ β
        S_65 -> time @ population + event + 率
    """,
    "laws": """
        init A = 30, B = 5, C = 2, D = 7
        2 A + B -> C @ 0.001
        2 A + C -> C @ 0.01*(1 - exp(-C))
        3 A -> B @ each: 1e-5*A
        D -> B @ total: 2
        2 C -> A @ total: 0.01*C
        flow: A <-> C @ net: 0.01*(A - 20)
        -> A @ round(2.5) + mod(7, 4)*(t > 3) + max(0, sqrt(A) - log(2), cos(t)^2)
    """,
    "time": """
        param k = 0.1, day = 2
        init X = 50, Y = 0
        X -> Y @ k*steps(1: 1, day + 1: 3, 6: 0.5)
        -> X @ linear(2: 0, 4: 6, 7: 1) + steps(0: 1)
        when Y > 20: Y = 0, X = X + Y
        at 0: k = 0.2
        at 5: X = X + 10
        at 5: X = 2*X
        time 0 to 9.9 step 0.43
    """,
}
NETWORKS = [*map(load, MODELS), *(parse(text, filename=name) for name, text in AWKWARD.items())]
each_network = pytest.mark.parametrize("network", NETWORKS, ids=lambda network: network.name)
both_forms = pytest.mark.parametrize("stochastic", [False, True])

# What an export must warn of, and nothing else. The stochastic form has only the first kind.
READS_A_DRAW = "reads another that is drawn"
CAVEATS = {
    "ageing": ["is written as its mean"],
    "random_walk": [READS_A_DRAW, "is written as its mean", "tests with =="],
    "vaccination": ["is written as its mean"],
}


def unwarned_export(network, stochastic=False):
    with warnings.catch_warnings():
        for caveat in CAVEATS.get(network.name, ()):
            warnings.filterwarnings("ignore", f".*{caveat}")
        return _sbml.to_sbml(network, stochastic=stochastic)


def species_ids(sbml):
    document = libsbml.readSBMLFromString(sbml)
    return [each.getId() for each in document.getModel().getListOfSpecies()]


def reimported(sbml, folder):
    (folder / "m.xml").write_text(sbml, encoding="utf-8")
    return _sbml.load(folder / "m.xml").flat


@each_network
@both_forms
def test_an_export_gives_its_caveats_and_libsbml_finds_no_error(network, stochastic):
    with warnings.catch_warnings(record=True, action="always") as caught:
        document = libsbml.readSBMLFromString(_sbml.to_sbml(network, stochastic=stochastic))
    expected = [x for x in CAVEATS.get(network.name, ()) if x == READS_A_DRAW or not stochastic]
    for caveat, warning in zip(expected, caught, strict=True):
        assert caveat in str(warning.message)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in errors if each.isError() or each.isFatal()] == []
    assert (document.getLevel(), document.getVersion()) == (3, 2)


@each_network
def test_libroadrunner_solves_the_export_as_we_solve_the_model(network):
    network = network.at_mean_start  # two simulators would not draw the same start
    sbml, stop = unwarned_export(network), network.time.stop
    stop = 50 if network.name == "vilar" else stop  # two of its cycles
    times = np.linspace(0, stop, 48)
    # Vilar's spikes magnify a small shift in phase.
    tolerance = 2e-3 if network.name == "vilar" else 2e-5
    runs_out = network.name == "laws"  # on purpose: the export must stop there too
    with pytest.warns(UserWarning, match="D has run out") if runs_out else nullcontext():
        assert_same_solution(
            network, network.compartment_names, sbml, species_ids(sbml), times, tolerance
        )


@each_network
@both_forms
def test_export_then_import_gives_the_same_propensities(network, stochastic, tmp_path):
    if network.starts_at_random or (network.events_draw and stochastic):
        with pytest.raises(ModelError, match="`distrib` is not supported"):
            reimported(unwarned_export(network, stochastic), tmp_path)
        network = network.at_means
    again = reimported(unwarned_export(network, stochastic), tmp_path)
    rng = np.random.default_rng(1)
    shape = (200, len(network.compartments))
    states = rng.integers(0, 4, shape) * rng.choice([1, 50], shape)
    clock = {"t": rng.uniform(0, 10, 200)}
    before, after = (
        propensities(each, states, starting_values(each) | clock) for each in (network, again)
    )
    np.testing.assert_allclose(after, before, rtol=1e-12)
    np.testing.assert_array_equal(stoichiometry(again), stoichiometry(network))
    counts = [[starting_values(n)[name] for name in n.compartment_names] for n in (network, again)]
    assert counts[0] == counts[1]
    assert again.time == network.time
    once = [e.timed and not e.repeat for e in network.events]  # `every` comes back as `when`
    assert sorted(e.timed for e in again.events) == sorted(once)


def test_the_stochastic_form_counts_pairs():
    network = load(bundled("models") / "dimerisation.scm")
    laws = []
    for stochastic in (False, True):
        document = libsbml.readSBMLFromString(_sbml.to_sbml(network, stochastic=stochastic))
        law = document.getModel().getReaction("binding").getKineticLaw().getMath()
        laws.append(libsbml.formulaToL3String(law))
    assert laws == ["k1 * P^2 / 2", "k1 * P * (P - 1) / 2"]


def test_a_model_that_starts_later_is_shifted_to_zero():
    network = parse("init X = 0\n-> X @ t\nat 12: X = 0\ntime 10 to 20")
    with pytest.warns(UserWarning, match="time 10 of this model"):
        sbml = _sbml.to_sbml(network)
    assert_same_solution(network, ["X"], sbml, ["X"], [10, 11, 15, 20])


def test_the_time_of_an_at_stays_put_when_its_parameter_changes():
    with pytest.warns(UserWarning, match="keeps its starting value"):
        network = parse("param day = 5\ninit X = 1\n-> X @ 1\nat 1: day = 2\nat day: X = 0")
    assert_same_solution(network, ["X"], _sbml.to_sbml(network), ["X"], [0, 3, 4, 6])


def test_a_long_table_comes_back(tmp_path):
    entries = ", ".join(f"{day}: {day % 7}" for day in range(1000))
    network = parse(f"init X = 0\n-> X @ steps({entries})")
    (reaction,) = reimported(_sbml.to_sbml(network), tmp_path).reactions
    days = np.arange(1000)
    np.testing.assert_array_equal(evaluate([reaction.rate], {"t": days})[0], days % 7)


def test_the_commands(tmp_path):
    xml, scm = tmp_path / "m.xml", tmp_path / "m.scm"

    def run(*arguments):
        return CliRunner().invoke(cli, list(map(str, arguments)))

    assert run("export", bundled("models") / "sir.scm", "-o", xml).exit_code == 0
    assert run("import", xml, "-o", scm).exit_code == 0
    assert run("import", xml).stdout == scm.read_text()
    assert "fires at beta*S*I/N" in run("check", xml).stdout
    assert run("import", xml, "-o", xml).exit_code == 2
    assert xml.read_text().startswith("<?xml")


def test_a_total_rate_keeps_its_reactants_through_export_and_import(tmp_path):
    (path := tmp_path / "m.xml").write_text(
        _sbml.to_sbml(parse("init X = 1\n2X -> 3X @ total: X^2"))
    )
    assert _sbml.load(path).flat.reactions[0].equation == "2 X -> 3 X"
