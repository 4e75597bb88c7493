"""Statements, expressions and names."""

import math
import pickle
import subprocess
import sys

import pytest
from click.testing import CliRunner
from lark import Lark

from scm_dsl._cli import cli
from scm_dsl._io.files import bundled
from scm_dsl._language import ModelError
from scm_dsl._language.parsing.parser import _FedByHand
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import TimeGrid
from tests.language.common import MODELS, fires_at, lets, mistakes, only_mistake
from tests.networks import load, parse

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7), ("10 - 3 - 2", 5), ("7/2", 3.5), ("8/4/2", 1), ("8/4*2", 4),
        ("2^3^2", 512), ("2**3", 8), ("-2^2", -4), ("(-2)^2", 4), ("2^-1", 0.5), ("2*-X", -6),
        ("- -X", 3), ("+X", 3), (".5 + 1. + 1e-1 + 2E+1 + 1_000", 1021.6),
        ("X > 2", 1), ("5*(X > 4)", 0), ("1 < X < 2", 0), ("1 < X <= 3", 1), ("not X > 4", 1),
        ("X > 4 and X > 5 or X == 3", 1), ("not X", 0), ("X != 3", 0), ("if(X, 5, 6)", 5),
        ("exp(1)", math.e), ("log(X)", math.log(3)), ("sqrt(16)", 4), ("cos(pi)", -1),
        ("sin(π/2)", 1), ("tan(1)", math.tan(1)), ("abs(-X)", 3), ("min(X, 5, 1)", 1),
        ("max(X, 5)", 5), ("floor(-2.5)", -3), ("ceil(2.1)", 3), ("round(2.5)", 3),
        ("round(-2.5)", -3), ("mod(7, X)", 1), ("mod(-1, 5)", 4), ("2 × X − 1 ÷ 2·X", 4.5),
    ],
)  # fmt: skip
def test_expressions(text, expected):
    assert lets(parse(f"init X = 3\nlet y = {text}"))["y"] == pytest.approx(expected)


def test_statements_come_in_any_order_and_parameters_follow_overrides():
    network = parse("X -> @ c\nlet c = d\nlet d = b\ninit X = 10*b\nparam b = 2*a\nparam a = 1")
    assert fires_at(network) == {"lose_X": 40}
    assert starting_values(network, {"a": 3}) == {"a": 3, "b": 6, "X": 60}


def test_lines_continue_in_brackets_and_after_commas_and_operators():
    text = """
        param a = 1,   # a comment
              b = (2
                   + 3)

        init X = a +

                 b, Y = 0
        long_label:
            X ->
            Y @
            if(a > 0 and
               b > 0, a, b)
        at 3:
            X = 0,
            Y = 1
    """
    network = parse(text)
    assert fires_at(network) == {"long_label": 6}
    assert (network.reactions[0].line, network.events[0].line) == (9, 14)


NAMES = """S E I N beta gamma lambda β np class e E1 e2x _ k10 pi π exp min sum csv steps if and or
in for to step total each net model dim param init let time at when 感染 é संख्या"""


@pytest.mark.parametrize("name", NAMES.split())
def test_any_identifier_is_a_name(name):
    as_count = f"init {name} = 4, Y = 0\n{name}: {name} + {name} -> Y @ 3\nY -> 2{name} @ {name}"
    assert list(fires_at(parse(as_count), Y=1).values()) == [18, 4]
    as_parameter = f"param {name} = 2\ninit X = {name}\nX -> @ {name}*{name}\nat {name}: X = 1"
    assert fires_at(parse(as_parameter)) == {"lose_X": 8}


def test_a_count_is_never_read_as_an_exponent():
    (reaction,) = parse("init E = 9, I = 9, E1 = 0\n2E+3I -> 2E1 @ total: 2E+3").reactions
    assert (reaction.reactants, reaction.products) == ((("E", 2), ("I", 3)), (("E1", 2),))
    assert reaction.rate.value == 2000


def test_two_encodings_of_one_letter_are_one_name():
    assert lets(parse("init X = 1\nparam caf\u00e9 = 2\nlet y = cafe\u0301")) == {"y": 2}


@pytest.mark.parametrize("pair", ["\u00b5 \u03bc", "\ufb01 fi", "\u03d5 \u03c6", "\uff4b k"])
def test_lookalike_names_are_never_confused(pair):
    one, other = pair.split()
    assert only_mistake(f"init X = 1\nparam {one} = 1, {other} = 2").code == "lookalike-names"
    slip = only_mistake(f"init X = 1\nparam {one} = 1\nX -> @ {other}")
    assert f"did you mean `{one}`? That has U+" in slip.fix


@pytest.mark.parametrize(
    ("filename", "name"),
    [("a/sir.scm", "sir"), ("my model-2.scm", "my_model_2"), ("2020.scm", "model_2020"),
     ("<model>", "model"), ("---.scm", "model"), ('x"; import os #.scm', "x_import_os")],
)  # fmt: skip
def test_the_default_name_comes_from_the_file(filename, name):
    assert parse("init X = 1", filename=filename).name == name
    assert parse("init X = 1\nmodel given", filename=filename).name == "given"


def test_the_time_line():
    assert parse("init X = 1\ntime -5 to 2*365 step 1/4").time == TimeGrid(-5, 730, 0.25)
    assert parse("init X = 1\ntime 0 to 7").time == TimeGrid(0, 7, 1)
    assert only_mistake("init X = 1\ntime 0 to 7 step 0").code == "bad-time"
    assert only_mistake("init X = 1\nparam T = 7\ntime 0 to T").code == "not-constant"


def test_fractional_counts_parse_and_rounding_below_zero_is_forgiven():
    values = starting_values(parse("init S = 0.99, R = 1 - 0.9 - 0.1"))
    assert values == pytest.approx({"S": 0.99, "R": 0})


def test_the_suggestion_for_n_mends_the_model():
    text = "dim age = a, b\ninit S[age] = 2, D = 1\nD -> @ N\n"
    line = only_mistake(text).fix.split("`")[1]
    assert lets(parse(text + line)) == {"N": 5}


def test_a_syntax_error_does_not_make_its_names_undeclared():
    found = mistakes("param a = 1 b = 2\ninit X = 1\nX -> @ a*b*c")
    assert [(each.code, each.line, each.column) for each in found] == [
        ("syntax", 1, 13),
        ("undeclared-name", 3, 12),
    ]


def test_an_error_survives_pickling():
    with pytest.raises(ModelError) as caught:
        parse("init X = y")
    assert pickle.loads(pickle.dumps(caught.value)).diagnostics == caught.value.diagnostics


def test_a_message_cannot_control_the_terminal():
    assert "\x1b" not in str(only_mistake("init X = 1 \x1b[2J", filename="\x1b[31m"))


def test_the_grammar_has_no_conflicts(caplog):
    grammar = (bundled("grammars") / "scm.lark").read_text(encoding="utf-8")
    with caplog.at_level("DEBUG", logger="lark"):
        Lark(grammar, parser="lalr", lexer=_FedByHand, debug=True)
    assert "conflict" not in caplog.text


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_the_bundled_models_load_without_a_warning(path):
    network = load(path)
    assert (network.name, network.data_files) == (path.stem, ())
    assert sum(fires_at(network.at_means).values()) > 0


def test_loading_a_model_imports_nothing_heavy():
    code = (
        "import sys; from scm_dsl._language import load; [load(p) for p in sys.argv[1:]]; "
        "print(*{'numpy', 'scipy', 'sympy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, *MODELS], text=True) == "\n"


def test_check_prints_what_each_reaction_fires_at():
    for model, line in [
        ("sir", "infection  S + I -> 2 I  fires at beta*S*I/N\n"),
        ("dimerisation", "fires at k1*P*(P - 1)/2\n"),
        ("lockdown", "when I >= high: locked = 1\n"),
        ("seasonal_sirs", "let beta = beta0*(1 + amplitude*cos(2*pi*t/365))\n"),
    ]:
        result = CliRunner().invoke(cli, ["check", str(bundled("models") / f"{model}.scm")])
        assert (result.exit_code, result.stderr) == (0, "")
        assert line in result.stdout
