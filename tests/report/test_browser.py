"""The page as a real browser lays it out, wide and narrow."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from scm_dsl._views.report.page import report_html
from tests.report.common import HOSTILE, report

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH")

PAGES = {
    "sir": {"verdict": "pass", "diagnosis": ("no fault was found",)},
    "age_seir": {"notes": (HOSTILE, "unbroken" * 30)},
    "vilar": {},
}
WIDTHS = (340, 1200)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --dump-dom"
)

# The pages have no script and forbid any, so each is measured from a frame round it.
MEASURE = """
onload = () => {
  const results = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    all("details").forEach(each => each.open = true);
    const box = element => element.getBoundingClientRect();
    const scrolls = element => element.closest(".scm-scroll, .scm-derivation, pre");
    const rate = all(".scm-rate").find(row => row.textContent.includes("1.050"));
    const place = query => box(rate.querySelector(query));
    return {
      title: page.title,
      sideways: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      outside: all(".scm-card text, .scm-card code, .scm-card p").filter(each =>
        !scrolls(each) && (box(each).left < box(each.closest(".scm-card")).left ||
                           box(each).right > box(each.closest(".scm-card")).right)
      ).map(each => each.textContent),
      verdict: box(all(".scm-diagnosis")[0]).bottom,
      smallest_text: Math.min(...all("text").map(each => box(each).height)),
      smallest_chart: Math.min(...all(".scm-runs").map(each => box(each).width)),
      fraction: all("mfrac").slice(0, 1).map(each =>
        box(each.children[1]).top - box(each.children[0]).bottom)[0],
      past_one: place(".scm-span").left - place(".scm-axis").right,
      injected: all("script, img").length,
      fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    };
  });
  document.body.textContent = "RESULTS" + JSON.stringify(results);
};
"""


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    pages = {name: html.escape(report_html(report(name, **given))) for name, given in PAGES.items()}
    keys = [(name, width) for name in PAGES for width in WIDTHS]
    frames = "".join(
        f'<iframe width="{width}" height="640" srcdoc="{pages[name]}"></iframe>'
        for name, width in keys
    )
    harness = folder / "harness.html"
    harness.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script>{frames}', "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}"]
    done = subprocess.run(
        [*command, harness.as_uri()], capture_output=True, timeout=180, check=True
    )
    results = re.search(r"<body>RESULTS(.*)</body>", done.stdout.decode(), re.S)
    return dict(zip(keys, json.loads(html.unescape(results[1])), strict=True))


@pytest.fixture(params=[(name, width) for name in PAGES for width in WIDTHS], ids=str)
def page(request, measured):
    return measured[request.param]


@pytest.mark.slow
def test_nothing_spills_sideways(page):
    assert (page["sideways"], page["outside"]) == (0, [])


def test_the_diagnosis_is_on_the_first_screen(page):
    assert 0 < page["verdict"] < 400


def test_figures_and_equations_are_legible(page):
    assert page["smallest_text"] >= 8
    assert page["smallest_chart"] >= 150
    assert page["fraction"] >= 0  # stacked, so the mathematics was typeset


def test_a_fast_rate_lies_right_of_one(page):
    assert page["past_one"] > 20


def test_nothing_runs_or_is_fetched(page):
    assert page["title"].startswith(("Pass: ", "Fail: "))
    assert (page["injected"], page["fetched"]) == (0, 0)
