"""Threads, and whole processes: starting, compiling and stopping."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.speed import networks
from benchmarks.speed.exact import SMALL, draws_only
from benchmarks.speed.rivals import ours
from benchmarks.speed.timing import race, show

COMMAND = [sys.executable, "-m", "scm_dsl"]
GILLESPY = """
from benchmarks.speed import networks, rivals
rivals.gillespy(networks.sir())(1000, 1)
"""


def _control():
    """Arithmetic that shares nothing, to show what a second core is worth at this moment."""
    halves = [draws_only(), draws_only()]

    def on(threads):
        def run(_runs, seed):
            with ThreadPoolExecutor(threads) as pool:
                return list(pool.map(lambda half: half(25_000, seed), halves))[-1]

        return run

    return {"control one": on(1), "control two": on(2)}


def two_threads():
    rows = []
    for make, runs in zip(SMALL, (10_000, 10_000, 128), strict=True):
        case = make()
        rivals = {n: ours(case, threads=n) for n in (1, 2)}
        one, two, *control = race(rivals | _control(), runs=runs, rounds=11).values()
        if not np.array_equal(one.digest, two.digest):
            raise SystemExit("two threads gave other paths than one")
        gains = (f"{a.seconds / b.seconds:.2f}×" for a, b in ((one, two), control))
        rows.append([case.name, f"{runs:,}", 1e6 * one.seconds, 1e6 * two.seconds, *gains])
    show("Threads, in µs a run", ["model", "runs", "one", "two", "gain", "the machine's own"], rows)


def whole_processes():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = {**os.environ, "SCM_DSL_CACHE": str(folder / "cache")}
        sir, ring, out = folder / "sir.scm", folder / "ring.scm", folder / "out.csv"
        run_sir = [*COMMAND, "run", sir, "--runs", "1000", "--seed", "1", "-o", out]
        commands = {
            "edited model to 1,000 SIR runs in a CSV": run_sir,
            "the same, cached": run_sir,
            "GillesPy2 C++, 1,000 SIR runs in memory": [sys.executable, "-c", GILLESPY],
            "edited ring of 1,000 patches to one run in a CSV": [*COMMAND, "run", ring, "-o", out],
            "`scm-dsl --help`": [*COMMAND, "--help"],
        }
        times = {label: [] for label in (*commands, "from Ctrl-C to exit")}
        for edit in range(5):
            for path, case in ((sir, networks.sir()), (ring, networks.ring(1000))):
                path.write_text(case.text.replace("0.28", f"0.28{edit + 1}"), encoding="utf-8")
            for label, command in commands.items():
                began = time.perf_counter()
                subprocess.run(command, env=environment, check=True, capture_output=True)
                times[label].append(time.perf_counter() - began)
            endless = [*COMMAND, "run", sir, "--runs", "128", "--set", "S=1e9", "-o", out]
            times["from Ctrl-C to exit"].append(_time_to_stop(endless, environment))
    rows = [[label, np.median(seconds)] for label, seconds in times.items()]
    show("Whole processes, in seconds", ["task", "time"], rows)


def _time_to_stop(command, environment):
    def listen():  # a shell's background jobs ignore Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    options = {"env": environment, "stderr": subprocess.DEVNULL, "preexec_fn": listen}
    with subprocess.Popen(command, **options) as process:
        time.sleep(2)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise SystemExit("the run ended by itself, not at Ctrl-C")
        return time.perf_counter() - began
