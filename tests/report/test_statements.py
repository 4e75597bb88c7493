"""Draws, repeats, transfers, stops and dates, in the listing, the notebook and the report."""

from dataclasses import replace
from xml.etree import ElementTree

import scm_dsl
from scm_dsl._model.evaluate import starting_values
from scm_dsl._views.listing import model_text
from scm_dsl._views.notebook import model_html
from scm_dsl._views.report.flow import flow_svg
from scm_dsl._views.report.page import report_html
from tests.report.common import report
from tests.report.test_page import Page

NETWORK = scm_dsl.parse("""
    calendar 2020-03-01
    dim age = 0..80
    param beta = Uniform(0.2, 0.4), cover = 0.5
    init I = Poisson(10), V = 1000 - I(0), S[age] = 100
    infection[a in age]: S[a] + I -> 2 I @ beta/9000
    every 365: S[a in age if a < 80] -> S[a + 1] by S[a], -> S[0] by 200*cover
    every 7 from 2020-03-02 until 2020-06-01: beta = beta*exp(Normal(0, 0.1))
    at 2020-03-23: I -> V by Binomial(I, 0.4)
    stop when I == 0
    observe cases[a in age] ~ Poisson(incidence(infection[a]))
    prior cover ~ Beta(2, 2)
""")._network
SHOWN = [
    "S[0] -> S[1] by S[0] (and 79 more), -> S[0] by 200*cover",
    "every 7 from 2020-03-02 until 2020-06-01",
    "beta = beta*exp(Normal(0, 0.1))",
    "at 2020-03-23",
    "I -> V by Binomial(I, 0.4)",
    "stop when I == 0",
    "Uniform(0.2, 0.4)",
    "Poisson(10)",
    "days from 2020-03-01",
]


def missing(text, more=()):
    return [part for part in (*SHOWN, *more) if part not in text]


def test_the_listing():
    laws = ["observe cases[1] ~ Poisson(incidence(infection[1]))", "prior cover ~ Beta(2, 2)"]
    assert missing(model_text(NETWORK, full=False), ["every 365: S[0]", "4 events", *laws]) == []
    full = model_text(NETWORK, full=True)
    assert all(f"S[{a}] -> S[{a + 1}] by S[{a}]," in full for a in range(80))


def test_the_notebook():
    html = model_html(NETWORK.flat, starting_values(NETWORK.flat.at_means), "")
    assert missing(Page(html).text, ["1000 - I(0)", "cases[0] (and 80 more)", "Beta(2, 2)"]) == []


def test_the_report():
    judged = replace(report(NETWORK.flat.at_means), _network=NETWORK.flat)
    assert missing(Page(report_html(judged)).text, ["V = 1000 - I(0)"]) == []
    fixed = Page(report_html(replace(judged, _given=("I",)))).text
    drawn = fixed.partition("differ between runs")[2].partition("The model's text")[0]
    assert ("beta = Uniform" in drawn, "I = " in drawn, "V = " in drawn) == (True, False, False)


def test_transfers_are_dashed_arrows_with_their_strata_folded_up():
    svg = ElementTree.fromstring(flow_svg(NETWORK.flat))
    lines = [each for each in svg.iter("path") if each.get("fill") == "none"]
    assert sorted("stroke-dasharray" in each.attrib for each in lines) == [False, True, True, True]
    labels = [each.text for each in svg.findall("text")]
    assert sorted(labels) == ["at 2020-03-23", "every 365", "every 365", "infection"]


def test_the_listing_of_a_large_matrix_writes_out_only_what_it_shows():
    network = scm_dsl.parse("""
        dim d = 1..300
        param C[i in d, j in d] = 1/(1 + abs(i - j))
        init S[d] = 100, I[d] = 1
        let force[i in d] = sum(C[i, j]*I[j] for j in d)
        infection[i in d]: S[i] -> I[i] @ force[i]
        when I[i] > 50 for i in d: S[j in d if j == i and j <= 20] = 0
    """)._network
    text = model_text(network, full=False)
    assert "600 compartments, 90,000 parameters, 300 reactions, 20 events" in text
    assert "let force[2] = C[2,1]*I[1] + C[2,2]*I[2] + ... + C[2,300]*I[300]" in text
    assert "and 284 more lets" in text
    assert "flat" not in vars(network)
