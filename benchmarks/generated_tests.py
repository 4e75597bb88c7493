"""How long each model's generated tests take from an empty cache, and what they rule out.

    python -m benchmarks.generated_tests [NAME or FILE ...]

By default: every bundled model, a seasonal SEIR of three million people over 14 years, and 400 and
1,000 districts with a dense matrix. Times are CPU seconds. A trial's cell has the error that it
catches 9 times in 10 in the median reaction; and in brackets, the time at which its runs end, if
that is early. The figure is for one stratum alone, but with a large matrix, for all together.
"""

import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from benchmarks.speed.networks import districts
from scm_dsl._base.wording import percent
from scm_dsl._io.files import bundled

SEASONAL = """
    param R0 = 17, sigma = 1/8, gamma = 1/5, mu = 1/(50*365), amplitude = 0.15, iota = 2, N = 3e6
    init S = 180000, E = 1300, I = 800, R = 2817900
    let beta = R0*gamma*(1 + amplitude*cos(2*pi*t/365))
    infection: S -> E @ beta*(I + iota)/N
    onset: E -> I @ sigma
    recovery: I -> R @ gamma
    birth: -> S @ mu*N
    death: (S, E, I, R) -> @ mu
    time 0 to 5110 step 7
"""
WRITTEN = {
    "seasonal_seir": lambda _: SEASONAL,
    "districts_400": lambda folder: districts(400, folder).text,
    "districts_1000": lambda folder: districts(1000, folder).text,
}
TRIALS = "gillespie", "event log", "binomial", "tau", "ode"
RECORD = "POWER_RECORD"


def pytest_sessionfinish(session):
    """This module is also a plugin of each pytest that it starts."""
    reports = session.items[0].module.suite._summary.reports
    cells = {trial: cell(report) for trial, report in reports.items()}
    Path(os.environ[RECORD]).write_text(json.dumps(cells))


def cell(report):
    if report.verdict != "pass":
        return report.verdict
    median = statistics.median_low(each.detectable or math.inf for each in report.rates)
    if report._network.matrices:
        labels = re.findall(r"([\d.]+)% in (?!one stratum)", report.diagnosis[0])
        median = statistics.median_low(map(float, labels)) / 100
    spans = "".join(x.partition("where")[0] for x in report.untested if "times after t =" in x)
    early = sorted(map(float, re.findall(r"\d[\d.e+-]*", spans)))[:1]
    figure = percent(median) if median <= 1 else "over 100%"
    return figure + "".join(f" (t = {end:.3g})" for end in early)


def cpu_seconds(command, environment):
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-m", *map(str, command)], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def row(name, folder):
    path = Path(name) if name.endswith(".scm") else bundled("models") / f"{name}.scm"
    if name in WRITTEN:
        (path := folder / f"{name}.scm").write_text(textwrap.dedent(WRITTEN[name](folder)))
    record = folder / "record.json"
    environment = os.environ | {"SCM_DSL_CACHE": str(folder / "cache"), RECORD: str(record)}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    compiling = cpu_seconds(["scm_dsl", "compile", path, "-o", folder], environment)
    plugins = "-p", __spec__.name, "-p", "no:cacheprovider"
    testing = cpu_seconds(["pytest", "-q", *plugins, folder], environment)
    cells = json.loads(record.read_text())
    return path.stem, f"{compiling:.1f}", f"{testing:.0f}", *(cells.get(x, "") for x in TRIALS)


def main(names):
    every = [*sorted(path.stem for path in bundled("models").glob("*.scm")), *WRITTEN]
    headings = "model", "compile", "tests", *TRIALS
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for name in names or every:
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {' | '.join(row(name, Path(folder)))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
