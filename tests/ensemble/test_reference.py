"""docs/api.md and docs/cli.md list what the code offers: no more, no less, and as it is spelled."""

import inspect
import re
from pathlib import Path

import click
import pytest

import scm_dsl
from scm_dsl import testing
from scm_dsl._cli import cli
from tests.ensemble.common import SIR

DOCS = Path(__file__).parents[2] / "docs"
OBSERVED = scm_dsl.parse(
    "param k = 1\ninit X = 9\nX -> @ k\nobserve y ~ Poisson(X)\nprior k ~ Uniform(0, 2)"
)
DATA = {"t": [1], "y": [3]}
# How to get one of each class, since some members exist only on an instance.
INSTANCES = {
    "Model": lambda: SIR,
    "Result": SIR.simulate,
    "Summary": SIR.summarise,
    "EventLog": lambda: SIR.event_log(first=1),
    "FilterRun": lambda: OBSERVED.filter(DATA, method="ode"),
    "Fit": lambda: OBSERVED.fit(DATA, method="ode", chains=1, draws=8, warmup=1),
    "Derivation": SIR.derive,
    "Report": lambda: scm_dsl.verify(SIR, SIR.simulate(runs=2, seed=1), seed=1),
    "Suite": lambda: testing.Suite("init X = 1", simulator="", folder=".", trials={}),
}


def sections(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    return dict(re.findall(r"(?ms)^## `(.*?)`$(.*?)(?=^## |\Z)", text))


def listed(section):
    """What stands in backquotes in the first column of each table."""
    cells = re.findall(r"(?m)^\| (`.*?) \|", section)
    return [name for cell in cells for name in re.findall(r"`(.*?)`", cell)]


def spelled(name, member):
    if not callable(member) or (inspect.isclass(member) and issubclass(member, Exception)):
        return name
    bare = (
        each.replace(annotation=each.empty)
        for each in inspect.signature(member).parameters.values()
    )
    return f"{name}{inspect.Signature(list(bare))}"


@pytest.mark.filterwarnings("ignore:.*not converged:scm_dsl.ModelWarning")
@pytest.mark.parametrize("name", INSTANCES)
def test_each_class_has_the_members_that_are_listed(name):
    instance = INSTANCES[name]()
    members = [spelled(each, getattr(instance, each)) for each in dir(instance) if each[0] != "_"]
    table = sections("api.md")[name].partition("| option |")[0]
    assert sorted(listed(table)) == sorted(members)


def test_each_module_has_the_names_that_are_listed():
    page = sections("api.md")
    assert set(page) == {*INSTANCES, "scm_dsl", "scm_dsl.testing"}
    for module, own_section in ((scm_dsl, INSTANCES), (testing, ())):
        names = [name for name in module.__all__ if name not in own_section]
        members = [spelled(name, getattr(module, name)) for name in names]
        assert sorted(listed(page[module.__name__])) == sorted(members)


def test_every_option_of_simulating_is_explained():
    options = {
        *inspect.signature(SIR.simulate).parameters,
        *inspect.signature(SIR.summarise).parameters,
    }
    table = sections("api.md")["Model"].partition("| option |")[2]
    assert set(listed(table)) == options - {"options"}


def test_each_command_has_the_options_that_are_listed():
    page, context = sections("cli.md"), click.Context(cli)
    assert list(page) == cli.list_commands(context)
    for name, section in page.items():
        parameters = cli.get_command(context, name).params
        flags = [
            flag for each in parameters if isinstance(each, click.Option) for flag in each.opts
        ]
        assert sorted(each.split()[0] for each in listed(section)) == sorted(flags), name
