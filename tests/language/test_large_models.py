"""What a large model costs against the limits, and how much of it is shown."""

import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl._cli import cli
from scm_dsl._expr.scalar import value_of
from scm_dsl._language import limits
from tests.language.common import only_mistake
from tests.networks import parse

PATCHES = "dim p = 1..200\nparam x[p] = 1\ninit X = 1\n"
SUM = "sum(x[k] for k in p)"
TABLE = ", ".join(f"{day}: {1 + day % 7}" for day in range(2000))
LARGE = {
    "table": f"init X = 9\nlet a = steps({TABLE})\nX -> @ a*linear({TABLE})",
    "sum": "dim g = 1..300\ninit X[g] = 1\nr[i in g]: X[i] -> @ total: sum(X)\nlast: -> X[1] @ 1",
    "lets": "init X = 9\nX -> @ 1\n" + "".join(f"let a{n} = X + {n}\n" for n in range(2000)),
    "events": "init X = 9\nX -> @ 1\n" + "".join(f"at {n}: X = {n}\n" for n in range(2000)),
    "assignments": "dim g = 1..2000\nparam q[g] = 1\ninit X = 9\nX -> @ 1\nat 1: q = 2",
}


@pytest.mark.parametrize(
    "value",
    [
        f"if(i == j, -{SUM}, 0)",
        f"if(i != j, 0, -{SUM})",
        f"-200*(i == j and {SUM} > 0)",
        "if(i == j, -200, if(i > 200, sum(x[a] for a in p, b in p, c in p), 0))",
    ],
)
@pytest.mark.slow
def test_what_the_indices_rule_out_costs_nothing(value):
    network = parse(f"{PATCHES}param D[i in p, j in p] = {value}")
    values = {each.name: each.value for each in network.parameters}
    ones = {f"x[{k}]": 1.0 for k in range(1, 201)}
    assert [value_of(values[name], ones) for name in ("D[7,7]", "D[7,8]")] == [-200, 0]


@pytest.mark.parametrize("test", ["i != j", "x[i] > 0"])
def test_a_branch_that_is_built_counts(test, monkeypatch):
    monkeypatch.setattr(limits, "TERMS", 300_000)
    assert only_mistake(f"{PATCHES}param D[i in p, j in p] = if({test}, {SUM}, 0)").code == "limit"


def checked(text, folder, *flags):
    (folder / "m.scm").write_text(text)
    result = CliRunner().invoke(cli, ["check", str(folder / "m.scm"), *flags])
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
def test_check_prints_a_screen_or_two_unless_asked_for_all(kind, tmp_path):
    lines = checked(LARGE[kind], tmp_path).splitlines()
    assert len(lines) < 60
    assert max(map(len, lines)) < 120
    assert "--full" in lines[-1]
    whole = checked(LARGE[kind], tmp_path, "--full")
    assert len(whole) > 20_000
    assert "..." not in whole


def test_a_shortened_listing_keeps_each_statement_and_the_ends_of_a_table(tmp_path):
    assert "  last  " in checked(LARGE["sum"], tmp_path)
    assert "and 261 more reactions" in checked(LARGE["sum"], tmp_path)
    assert "let a = steps(0: 1, 1: 2, ..., 1999: 5)\n" in checked(LARGE["table"], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
def test_the_notebook_view_stays_small(kind):
    assert len(scm_dsl.parse(LARGE[kind])._repr_html_()) < 60_000
