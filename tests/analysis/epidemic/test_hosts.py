"""R0 where it is in doubt which compartments hold the hosts."""

import re

import pytest

from scm_dsl._analysis import analyse
from tests.analysis.epidemic.test_disease_free import SIR, model
from tests.networks import parse

DENSITY = "init S = 990, I = 10; S -> I @ 0.0003*I; "


@pytest.mark.parametrize(
    ("rest", "readings"),
    [
        ("init C = 50, R = 0; I -> R + C @ 0.1", {"S + I + C": 3.15, "S + I + R": 3}),
        ("init C = 0, R = 50; I -> R + C @ 0.1", {"S + I + C": 3, "S + I + R": 3.15}),
        (
            "init R = 0, D = 40; I -> R @ 0.05; I -> D @ 0.05",
            {"S + I + R + D": 3.12, "S + I + R": 3},
        ),
        ("init D = 40; I -> S @ 0.05; I -> D @ 0.05", {"S + I + D": 3.12, "S + I": 3}),
        ("init D = 40; I -> @ 0.05; I -> D @ 0.05", {"S + I + D": 3.12, "S + I": 3}),
        (
            "param m = 0; init R = 0, D = 40; I -> R @ 0.1; I -> D @ m",
            {"S + I + R + D": 3.12, "S + I + R": 3},
        ),
    ],
)
def test_a_doubt_about_the_hosts_gives_no_r0_but_the_lines_that_settle_it(rest, readings):
    analysis = analyse(parse(model(DENSITY + rest)))
    assert analysis.r0 is None
    offered = re.findall(r"([\d.]+) with `let N = (.*?)`", analysis.why_no_r0)
    assert {total: float(value) for value, total in offered} == readings
    for total, r0 in readings.items():
        settled = parse(model(f"{DENSITY}{rest}; let N = {total}"))
        assert analyse(settled).r0.value == pytest.approx(r0)


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        ("init S = 900, I = 10, R = 90; S -> I @ 0.0003*I; I -> R @ 0.1", 3),
        ("init S = 900, I = 10, R = 90; S -> I @ 0.3*I/1000; I -> R @ 0.1", 3),
        ("init S = 990, I = 10, D = 40; S -> I @ 0.3*I/1000; I -> D @ 0.1", 3),
        (SIR + "init D = 40; I -> D @ 0.05", 2),
        (SIR.replace("990", "900").replace("R = 0", "R = 90") + "init D = 40; I -> D @ 0.05", 2),
        (
            "dim g = 1..2; init S[g] = 990, I[g] = 10, C[g] = 50, R[g] = 0; "
            "i[a in g]: S[a] -> I[a] @ 0.0003*I[a]; r[a in g]: I[a] -> R[a] + C[a] @ 0.1; "
            "let N = sum(S) + sum(I) + sum(R)",
            3,
        ),
        (DENSITY + "init C = 5, R = 5; I -> R + C @ 0.1", 3.015),
        (DENSITY + "init C = 50, R = 0; I -> R + C @ 0.09; -> S @ 10; S -> @ 0.01", 10 / 3),
    ],
)
def test_r0_stands_where_the_model_tells_the_hosts_or_it_makes_no_difference(text, r0):
    assert analyse(parse(model(text))).r0.value == pytest.approx(r0)
