"""Verify other packages from their own output. Any that is not installed is passed over.

Run as `python -m benchmarks.peers`. The first table needs the `peers` extra, and the second the
`bench` extra. GillesPy2's C++ solver needs a C++ compiler, and `scons` on PATH.
"""

import re
import sys
from functools import partial
from importlib import metadata

import click

import scm_dsl
from benchmarks.peers import epidemics
from benchmarks.peers.networks import with_gillespy2, with_rebop, with_roadrunner
from benchmarks.zoo import cases as zoo
from benchmarks.zoo.simulators import System


def sir(p, init):
    return [(["S", "I"], ["I", "I"], p["beta"] / sum(init.values())), (["I"], ["R"], p["gamma"])]


def prey(p, init):
    return [
        (["x"], ["x", "x"], p["alpha"]),
        (["x", "y"], ["y", "y"], p["beta"]),
        (["y"], [], p["gamma"]),
    ]


def dimer(p, init):
    # Our constant is for each pair, and the peers' is for each ordered pair.
    return [(["P", "P"], ["D"], p["bind"] / 2), (["D"], ["P", "P"], p["split"])]


REACTIONS = {System.SIR: sir, System.PREY: prey, System.DIMER: dimer}
SETTINGS = [zoo.SIR, zoo.SIR_20, zoo.PREY, zoo.PREY_40, zoo.DIMER, zoo.DIMER_10]
PEERS = {
    "rebop": with_rebop,
    "GillesPy2 SSACSolver": with_gillespy2,
    "GillesPy2 NumPySSASolver": partial(with_gillespy2, solver="NumPySSASolver"),
    "libRoadRunner": with_roadrunner,
}
TOO_SLOW = {("GillesPy2 NumPySSASolver", setting) for setting in (zoo.SIR, zoo.PREY)}

# By distribution: what is run, and a function from runs and a seed to its output and options.
EPIDEMICS = [
    ("EoN", "`Gillespie_SIR`", epidemics.eon),
    ("EoN", "`fast_SIR`", partial(epidemics.eon, simulator="fast_SIR")),
    ("epydemix", "`dt=1`", epidemics.epydemix),
    ("epydemix", "`dt=0.25`", partial(epidemics.epydemix, dt=0.25)),
    ("epipack", "`SIRModel.simulate`", epidemics.epipack),
    ("smfsb", "`step_gillespie`", epidemics.smfsb),
    ("smfsb", "`step_euler(0.125)`", partial(epidemics.smfsb, dt=0.125)),
    ("smfsb", "`step_euler(0.1)`", partial(epidemics.smfsb, dt=0.1)),
    ("pygom", "`direct`", epidemics.pygom),
    ("copasi-basico", "`directMethod`", epidemics.copasi),
]


def version(distribution):
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def summary(report):
    """The verdict, with the largest error in any one rate that could have escaped."""
    sizes = [rate.detectable for rate in report.rates]
    if report.verdict != "pass" or None in sizes:
        return report.verdict
    return f"pass ({max(sizes):.1%})"


def epidemic_table(runs, seed, only):
    model = scm_dsl.parse(epidemics.TEXT)
    print("| package | version | method | verdict |\n| --- | --- | --- | --- |")
    for name, method, run in (each for each in EPIDEMICS if re.search(only, each[0])):
        if not version(name):
            print(f"| {name} | not installed | {method} | |")
            continue
        output, options = run(runs, seed)
        report = scm_dsl.verify(model, output, seed=seed, **options)
        cause = "" if report else f": {report.diagnosis[0].partition(':')[0]}"
        print(f"| {name} | {version(name)} | {method} | {summary(report)}{cause} |", flush=True)


def network_table(runs, seed, only):
    peers = {name: adapter for name, adapter in PEERS.items() if re.search(only, name)}
    if not peers:
        return
    print(f"\n| model, individuals | {' | '.join(peers)} |")
    print("| --- " * (len(peers) + 1) + "|")
    for setting in SETTINGS:
        cells = []
        for name, adapter in peers.items():
            if (name, setting) in TOO_SLOW:
                cells.append("not run")
                continue
            if not version(name.split()[0]):
                cells.append("not installed")
                continue
            simulator = adapter(REACTIONS[setting.system])
            report = scm_dsl.verify(setting.model, simulator, runs=runs, seed=seed)
            cells.append(summary(report))
            if not report:
                print(f"{name} on {setting.name}:\n{report}\n", file=sys.stderr)
        print(f"| {setting.name} | {' | '.join(cells)} |", flush=True)


@click.command(help=__doc__)
@click.option(
    "--runs", type=int, help="By default, 500 for the first table and 2000 for the other."
)
@click.option("--seed", default=1, show_default=True)
@click.option("--only", default="", help="Keep the peers whose names match this pattern.")
def main(runs, seed, only):
    epidemic_table(runs or 500, seed, only)
    network_table(runs or 2000, seed, only)


if __name__ == "__main__":
    main()
