"""The exact text of diagnostics, and the page that explains them.

After a change of wording, SCM_DSL_UPDATE=1 rewrites the expected files. Then read the diff.
"""

import os
import re
import warnings
from pathlib import Path
from typing import get_args

import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl import _sbml
from scm_dsl._base.diagnostics import Code
from scm_dsl._cli import cli
from scm_dsl._language import ModelError, limits
from scm_dsl._language.vocabulary import FUNCTIONS
from tests.networks import parse

BROKEN = Path(__file__).parent / "broken"
DOCS = Path(__file__).parents[2] / "docs"
ERRORS = (DOCS / "errors.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### (\S+)\n(.*?)(?=^##|\Z)", ERRORS, re.M | re.S))


@pytest.mark.parametrize("path", sorted(BROKEN.glob("*.scm")), ids=lambda path: path.stem)
def test_a_broken_model_gives_exactly_this_output(path, monkeypatch):
    monkeypatch.chdir(BROKEN)
    result = CliRunner().invoke(cli, ["check", path.name])
    expected = path.with_suffix(".txt")
    if os.environ.get("SCM_DSL_UPDATE"):
        expected.write_text(result.stderr, encoding="utf-8")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr == expected.read_text(encoding="utf-8")


def test_a_warning_does_not_fail_the_command(tmp_path):
    (tmp_path / "m.scm").write_text("param a = 1, b = a\ninit X = 1\nat 1: a = 2")
    result = CliRunner().invoke(cli, ["check", str(tmp_path / "m.scm")])
    assert result.exit_code == 0
    assert "warning[stale-parameter]" in result.stderr


def test_every_code_is_explained_once():
    assert sorted(re.findall(r"^### (\S+)", ERRORS, re.M)) == sorted(get_args(Code))


def diagnose(text):
    files = {"sizes.csv": "child,10\nadolt,20\n"} if "sizes.csv" in text else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if text.startswith("<"):
                Path("m.xml").write_text(text)
                _sbml.load("m.xml")
            parse(text, filename="m.scm", files=files)
            if text.startswith("# model."):  # the call, which its warning cuts short
                warnings.simplefilter("error", scm_dsl.ModelWarning)
                eval(text.partition("\n")[0][2:], {"model": scm_dsl.parse(text)})
            if not caught:
                scm_dsl.parse(text).simulate(method="ode")
        except (ModelError, scm_dsl.ModelWarning) as error:
            return error.diagnostics
    return [diagnostic for each in caught for diagnostic in each.message.diagnostics]


@pytest.mark.parametrize("code", SECTIONS)
def test_each_example_gives_the_message_shown(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, shown = re.findall(r"```text\n(.*?)```", SECTIONS[code], re.S)
    (diagnostic,) = diagnose(model)
    assert diagnostic.code == code
    assert f"{diagnostic}\n" == shown


def test_the_manual_lists_every_limit_and_function():
    page = (DOCS / "language.md").read_text(encoding="utf-8")
    stated = re.findall(r"\| ([\d,]+) \|$", page.partition("## Limits")[2], re.M)
    assert sorted(stated) == sorted(f"{v:,}" for k, v in vars(limits).items() if k.isupper())
    assert [name for name in FUNCTIONS if f"`{name}" not in page] == []
