"""A standalone module holds only what its model uses, and gives the package's paths."""

import ast
import builtins
import importlib.util
import pickle
import random
import re
import symtable
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import scm_dsl
from scm_dsl._codegen import model_source, simulator_source, stochastic
from scm_dsl._codegen.bundling.bundle import bundled_with
from scm_dsl._codegen.bundling.folding import folded
from scm_dsl._codegen.bundling.notes import without_notes
from scm_dsl._engine import GeneratedModule
from tests.engine.support import simulator, text_of, with_slow

BASE = "param k = 0.1\ninit X = 400, Y = 0\ntime 0 to 8\n"
DECAY = BASE + "X -> Y @ k\n"
KNOTS = ", ".join(f"{n}: {1 + n % 3}" for n in range(8))
MODELS = {
    "plain": DECAY,
    "strata": "dim g = a, b\nparam k[g] = 0.1\ninit X[g] = 300\nr[i in g]: X[i] -> @ k[i]\n"
    "time 0 to 8",
    "tables": BASE + f"X -> Y @ k*steps({KNOTS})*linear({KNOTS})",
    "events": DECAY + "at 2.1: X = X + 50, k = 0.3",
    "triggers": DECAY + "when Y > 100: k = 0.02",
    "time": BASE + "X -> Y @ k*(1 + sin(t))^1.5",
    "clocked": DECAY + "when t > 2.1 and t < 2.2: X = 900",
    "nodes": DECAY + "Y -> @ k*exp(-t)\nwhen Y > 50: k = 0.2",
    "cut_offs": BASE + "X -> Y @ total: 100",
    "layers": BASE + "X -> Y @ if(X > 300, k, 2*k)",
    "competing_exits": DECAY + "X -> @ k\n-> X @ 20",
    "repeats": DECAY + "every 1.5: k = 1.2*k",
    "transfers": DECAY + "at 2: Y -> X by 30",
    "stop_rules": DECAY + "stop when Y > 100",
    "event_draws": DECAY + "at 2: k = Gamma(mean = k, sd = 0.1)",
    "random_start": "param k = Uniform(0.1, 0.2)\ninit X = Poisson(400)\nX -> @ k\ntime 0 to 8",
    "observations": DECAY + "observe seen ~ Poisson(0.5*Y)",
    "calendar": "calendar 2020-03-01\n" + DECAY,
    "matrices": "dim g = 1..60\nparam C[a in g, b in g] = 1/(a + b), k = 1e-4\ninit X[g] = 50\n"
    "r[a in g]: X[a] -> @ k*sum(C[a, b]*X[b] for b in g)\ntime 0 to 8",
    "net_flows": BASE + "X <-> Y @ net: k*X - Y",
    "signed": BASE + "X -> Y @ total: 100\nallow negative",
}
METHODS = {"gillespie": None, "binomial": 0.25, "tau": None, "ode": None}


def bundle_of(name):
    with mock.patch.object(stochastic, "_MOST_UNROLLED_REACTIONS", 0 if name == "nodes" else 160):
        return simulator_source(scm_dsl.parse(MODELS[name])._network.compact)


def package(name):
    return simulator(MODELS[name], "tree" if name == "nodes" else "lanes")


def undefined_names(source):
    def read(table):
        own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
        return own.union(*map(read, table.get_children()))

    top = symtable.symtable(source, "bundle", "exec")
    defined = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    return read(top) - defined - {"__file__", *dir(builtins)}


@pytest.fixture(scope="module")
def sir_source():
    return simulator_source(scm_dsl.parse(text_of("sir"))._network.flat)


def test_sir_leads_with_the_model_and_lacks_what_it_does_not_use(sir_source):
    head = "\n".join(sir_source.splitlines()[:250])
    assert all(f"def {name}(" in head for name in ("describe_model", "propensities", "simulate"))
    unused = "tree_step fire_triggers bound_rates BoundaryLayers discontinuities restart linear"
    unused += " Matrices EventSpec DrawSpec"  # which only the types of fields name
    assert re.findall(rf"(?:def|class) ({unused.replace(' ', '|')})\b", sir_source) == []
    assert ".has." not in sir_source


def kernel_and_other_lines(source):
    sections = re.split(r"^(?=# ---- )", source, flags=re.MULTILINE)
    kernel = sum(x.count("\n") for x in sections if x.startswith("# ---- _runtime.ode.compiled."))
    return kernel, source.count("\n") - kernel


def test_sir_s_ode_kernel_and_the_rest_keep_to_their_budgets(sir_source):
    kernel, rest = kernel_and_other_lines(sir_source)
    assert 0 < kernel < 900
    assert rest < 3100


@pytest.mark.xfail(strict=True, reason="it has about 3,000 lines, and SIR can reach nearly all")
def test_sir_without_its_ode_kernel_meets_the_target(sir_source):
    assert kernel_and_other_lines(sir_source)[1] < 2500


def test_leaving_out_the_notes_changes_no_statement():
    def essence(code):
        tree = ast.parse(code)
        for node in ast.walk(tree):
            if isinstance(getattr(node, "body", None), list):
                node.body = [each for each in node.body if not is_text(each)]
            if isinstance(node, ast.arg | ast.FunctionDef):
                node.annotation = node.returns = None
        return ast.dump(tree)

    def is_text(node):
        return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)

    files = list((Path(scm_dsl.__file__).parent / "_runtime").rglob("*.py"))
    assert files
    for path in files:
        code = path.read_text(encoding="utf-8")
        assert essence(without_notes(code, {"Paths"})) == essence(code), path


def test_the_classes_of_a_bundle_know_the_names():
    module = GeneratedModule(bundle_of("plain"))._module
    assert module.Paths.compartments == module.EventLog.compartments == ("X", "Y")
    assert module.EventLog.reaction_names == ("X_to_Y",)


def test_the_models_have_every_feature_between_them():
    features = [vars(package(name).model.has) for name in MODELS]
    assert all(any(each[name] for each in features) for name in features[0])
    assert all(getattr(package(name).model.has, name) for name in MODELS if name != "plain")


@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
@pytest.mark.parametrize("name", with_slow(MODELS, *set(MODELS) - {"plain", "net_flows"}))
def test_a_bundle_gives_the_package_s_paths(name):
    source = bundle_of(name)
    assert undefined_names(source) == set()
    module, reaction = GeneratedModule(source), package(name).model.reactions[0].name

    def outcome(sim, method):
        try:
            paths = sim.simulate(method=method, dt=METHODS[method], runs=9, seed=1, count=reaction)
        except scm_dsl.InputError as error:
            assert name == "net_flows"
            return str(error)
        rest = sim.simulate(resume=paths, times=[9], seed=1)
        series = [paths["X"], paths["k"], paths.incidence(reaction)]
        series += [paths[each] for each in package(name).model.observations]
        return paths.states, *series, paths.stop_time, paths.dates, rest.states

    for method in METHODS:
        np.testing.assert_equal(outcome(module, method), outcome(package(name), method))


def test_a_bundle_s_event_log_starts_late_and_resumes():
    module = GeneratedModule(bundle_of("plain"))._module
    first = module.simulate(runs=9, seed=1, times=[0.5])
    for options in ({"start": 0.5, "runs": 9}, {"resume": first}):
        log = module.event_log(seed=2, until=1, **options)
        assert (log.times[log.offsets[:-1]] == 0.5).all()
        paths = module.simulate(seed=2, times=[1], **options)
        np.testing.assert_array_equal(log.states[log.offsets[1:] - 1], paths.states[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_features_leaves_no_name_undefined(seed):
    toss, features = random.Random(seed), vars(package("plain").model.has)
    mix = {name: toss.random() < seed / 7 for name in features}
    source = bundled_with(model_source(scm_dsl.parse(DECAY)._network.flat), mix)
    assert undefined_names(source) == set()


def test_no_two_files_of_the_runtime_define_one_name():
    package_folder, names = Path(scm_dsl.__file__).parent, Counter()
    shared = [package_folder / f"_base/{name}.py" for name in ("errors", "diagnostics", "wording")]
    for path in [*(package_folder / "_runtime").rglob("*.py"), *shared]:
        top = symtable.symtable(path.read_text(encoding="utf-8"), path.name, "exec")
        names.update(s.get_name() for s in top.get_symbols() if s.is_assigned())
    assert len(names) > 200
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
def test_a_module_s_results_and_errors_can_be_pickled(tmp_path, monkeypatch):
    (path := tmp_path / "pickled_sim.py").write_text(bundle_of("plain"), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("pickled_sim", path)
    monkeypatch.setitem(sys.modules, "pickled_sim", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    paths = pickle.loads(pickle.dumps(module.simulate(method="ode", params={"k": 0.5})))
    assert paths["X"][0, 2] == pytest.approx(400 * np.exp(-1))
    with pytest.raises(module.SimulationError) as caught:
        module.simulate(method="ode", params={"k": -1})
    assert pickle.loads(pickle.dumps(caught.value)).line == 4


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("if m.has.yes:\n    # why\n    a()\nelse:\n    b()", "# why\na()"),
        ("a()\n# why\nif m.has.no:\n    b()", "a()"),
        ("if m.has.no:\n    a()\nelif c:\n    b()", "if c:\n    b()"),
        ("if c:\n    a()\nelif m.has.no and d:\n    b()", "if c:\n    a()"),
        (
            "if c:\n    a()\nelif m.has.yes:\n    b()\nelse:\n    d()",
            "if c:\n    a()\nelse:\n    b()",
        ),
        ("if c:\n    if m.has.no:\n        a()", "if c:\n    pass"),
        (
            "def f():\n    if not m.has.no:\n        return 1\n    return 2",
            "def f():\n    return 1",
        ),
        ("é = 'é' if m.has.no else b if m.has.yes else c", "é = b"),
        ("x = m.has.yes and (a or b) and c", "x = (a or b) and c"),
        ("while True:\n    x = a or m.has.no", "while True:\n    x = a"),
    ],
)
def test_folding(before, after):
    found = folded(before, {"yes": True, "no": False})
    assert found == after
    ast.parse(found)
