"""Verify rebop, GillesPy2 and libRoadRunner on the models of the zoo.

Run as `python -m benchmarks.peers`, with the `bench` extra. GillesPy2's C++ solver needs a C++
compiler, and `scons` on PATH.
"""

import re
import sys
from functools import partial

import click

import scm_dsl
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


def summary(report):
    """The verdict, with the largest error in any one rate that could have escaped."""
    sizes = [rate.detectable for rate in report.rates]
    if report.verdict != "pass" or None in sizes:
        return report.verdict
    return f"pass ({max(sizes):.1%})"


@click.command(help=__doc__)
@click.option("--runs", default=2000, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--only", default="", help="Keep the peers whose names match this pattern.")
def main(runs, seed, only):
    peers = {name: adapter for name, adapter in PEERS.items() if re.search(only, name)}
    print(f"| model, individuals | {' | '.join(peers)} |")
    print("| --- " * (len(peers) + 1) + "|")
    for setting in SETTINGS:
        cells = []
        for name, adapter in peers.items():
            if (name, setting) in TOO_SLOW:
                cells.append("not run")
                continue
            simulator = adapter(REACTIONS[setting.system])
            report = scm_dsl.verify(setting.model, simulator, runs=runs, seed=seed)
            cells.append(summary(report))
            if not report:
                print(f"{name} on {setting.name}:\n{report}\n", file=sys.stderr)
        print(f"| {setting.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
