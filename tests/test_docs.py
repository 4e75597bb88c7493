"""Runs the examples in the README and the manual. docs/architecture.md gives the conventions."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import pytest

import scm_dsl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def shell(command, folder):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "Agg"}
    return subprocess.run(
        command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.slow
@pages
def test_the_examples_run(page, tmp_path, monkeypatch):
    for model in (ROOT / "models").glob("*.scm"):
        shutil.copy(model, tmp_path)
    monkeypatch.chdir(tmp_path)
    script = []
    for not_run, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if not_run:
            continue
        if saved := re.match(r"# file: (\S+)\n", text):
            body = text if language in ("python", "scm") else text[saved.end() :]
            Path(saved[1]).write_text(body, encoding="utf-8")
        if language == "scm":
            with warnings.catch_warnings(action="ignore"):
                scm_dsl.parse(text)
        elif language == "python" and not saved:
            script.append(text)
        elif language == "console":
            for command, status in re.findall(r"(?m)^\$ (.*?)(?: +# exits with (\d))?$", text):
                done = shell(command, tmp_path)
                assert done.returncode == int(status or 0), (command, done.stdout, done.stderr)
    if script:
        Path("examples.py").write_text("\n".join(script), encoding="utf-8")
        done = shell(f'"{sys.executable}" examples.py', tmp_path)
        assert done.returncode == 0, done.stderr


@pages
def test_every_link_within_the_project_leads_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)$", path.read_text(encoding="utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
