"""What cannot be imported is named, in one line, with no traceback."""

import random
import re
import sys

import pytest
from click.testing import CliRunner

from scm_dsl import ModelError, _sbml
from scm_dsl._cli import cli
from tests.sbml.common import from_antimony, libsbml
from tests.sbml.test_import import MODELS

BASE = "J: X => Y; k*X; X = 10; Y = 0; k = 1\n"


def cause(path):
    result = CliRunner().invoke(cli, ["import", str(path), "-o", str(path.with_suffix(".scm"))])
    assert result.exit_code == 2, result.stderr
    assert not path.with_suffix(".scm").exists()
    (line,) = result.stderr.splitlines()
    return line


def algebraic(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("k - 1"))


def fast(model):
    assert model.getSBMLDocument().setLevelAndVersion(3, 1, False)
    model.getReaction("J").setFast(True)


def recursive(model):
    model.getFunctionDefinition("f").setMath(libsbml.parseL3Formula("lambda(x, f(x))"))


def circular(model):
    model.getRule("a").setMath(libsbml.parseL3Formula("b"))


@pytest.mark.parametrize(
    ("text", "edit", "expected"),
    [
        ("", algebraic, "algebraic rule is not supported"),
        ("E: at 2 after X < 5: k = 2", None, "event `E` has a delay"),
        ("z := delay(X, 1)", None, "uses `delay`"),
        ("E: at Y after time > 5: k = 2", None, "event `E` has a delay"),
        ("E: at 2 after time > 5: k = X", None, "event `E` has a delay"),
        ("z := factorial(X)", None, "uses `factorial`"),
        ("z := normal(0, 1)", None, "the required package `distrib`"),
        ("compartment c; c := 1 + floor(time); species z in c = 1; z' = 1", None, "size may jump"),
        ("", fast, "reaction `J` is a fast reaction"),
        ("E: at X < 5, priority=Y: k = 2", None, "priority that changes"),
        ("", lambda m: m.getReaction("J").unsetKineticLaw(), "has no kinetic law"),
        ("", lambda m: m.getParameter("k").unsetValue(), "parameter `k` is used, but has no"),
        ("", lambda m: m.removeParameter("k"), "uses `k`, which is not defined"),
        ("", lambda m: m.getSpecies("X").setConstant(True), "which is constant"),
        ("function f(x) x end; z := f(1)", recursive, "calls itself"),
        ("a := 1; b := a; K: X -> Y; b", circular, "define each other"),
    ],
)
def test_a_construct_that_we_cannot_represent(text, edit, expected, tmp_path):
    assert expected in cause(from_antimony(BASE + text, tmp_path, edit=edit))


def test_every_refusal_is_given_at_once(tmp_path):
    text = BASE + "z := delay(X, 1); y := factorial(X); at 1 after X < 5: k = 2"
    with pytest.raises(ModelError) as caught:
        _sbml.load(from_antimony(text, tmp_path))
    found = re.findall("`delay`|factorial|has a delay", str(caught.value))
    assert found == ["`delay`", "factorial", "has a delay"]


PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}" '
DIAGRAM = '<render:a x="1>0"><render:b/><model/></render:a><render:c y="/"/>'


def declaring(package, text):
    return text.replace("level=", PACKAGE.format(package, "true") + "level=")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda text: text[: len(text) // 2], "is cut short"),
        (lambda text: "", "is not SBML: it is empty"),
        (lambda text: "init S = 990", "is not SBML: it is not XML"),
        (lambda text: "<html><body/></html>", "is not SBML: its root element is `html`"),
        (lambda text: text.replace("</model>", "</modle>"), "mismatched tag"),
        (lambda text: re.sub("<model.*</model>", "", text, flags=re.S), "holds no model"),
        (lambda text: text.replace(' boundaryCondition="false"', ""), "boundaryCondition"),
        (lambda text: text.replace('level="3"', 'level="1"'), "Level 1"),
        (lambda text: declaring("qual", text).replace("</model>", "<qual:a/></model>"), "`qual`"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE a [<!ENTITY b "c">]><sbml'), "entities"),
        (lambda text: text.replace("<times/>", "<times/>" + "<apply><abs/>" * 999), "too deeply"),
        (lambda text: text.replace("<times/>", "<times/>" + "<pi/>" * 9999), "too many terms"),
    ],
)
def test_a_file_that_is_not_a_usable_document(change, expected, tmp_path):
    path = from_antimony(BASE, tmp_path)
    path.write_text(change(path.read_text()))
    assert expected in cause(path)


def test_functions_that_double_at_each_level_are_refused(tmp_path):
    functions = "".join(f"function f{n + 1}(x) f{n}(x*x) end\n" for n in range(40))
    path = from_antimony(f"function f0(x) x end\n{functions}{BASE}z := f40(X)", tmp_path)
    assert "the limit is" in cause(path)


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    path = from_antimony(BASE, tmp_path)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert '"sbml" extra' in cause(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: ("\n" + text).replace("\n", "\r\n").encode(),
        lambda text: text.partition("?>")[2].encode(),
        lambda text: text.replace("level=", PACKAGE.format("layout", "false") + "level=").encode(),
        lambda text: declaring("comp", text).encode(),
        lambda text: declaring("qual", text).encode(),
        lambda text: declaring("render", text).replace("</model>", DIAGRAM + "</model>").encode(),
    ],
)
def test_other_ways_of_saving_give_the_same_model(save, tmp_path):
    path = from_antimony(BASE + 'k is "durée"', tmp_path)
    clean = _sbml.to_scm(path)
    path.write_bytes(save(path.read_text(encoding="utf-8")))
    assert _sbml.to_scm(path) == clean


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_gives_a_model_or_a_cause(tmp_path):
    rng, outcomes = random.Random(1), set()
    texts = [from_antimony(text, tmp_path).read_text() for text in MODELS.values()]
    for _ in range(100):
        text = rng.choice(texts)
        pattern = rng.choice(
            [r'(?<==")[^"]*', r' \w+="[^"]*"', r"<\w+/>|<c[in].*", r"(?s)<math.*?h>"]
        )
        old, new = rng.choices(list(re.finditer(pattern, text)), k=2)
        damaged = text[: old.start()] + rng.choice(["", new[0], new[0]]) + text[old.end() :]
        (tmp_path / "model.xml").write_text(damaged)
        try:
            outcomes.add(bool(_sbml.load(tmp_path / "model.xml").flat.compartments))
        except ModelError:
            outcomes.add(False)
    assert outcomes == {True, False}
