"""Run every part, or those named on the command line."""

import argparse
import os
import platform
import subprocess
import sys
from functools import partial
from importlib.metadata import version

# Every rival gets one thread, NumPy's matrix product too.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def without_avx512(part):
    """Numba reads its target when it is imported, so this takes a process of its own."""
    script = (
        f"from {part.__module__} import {part.__name__} as part; part('The same with AVX2 only')"
    )
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", script], env=os.environ | target, check=True)


def main():
    from llvmlite import binding

    from benchmarks import scale
    from benchmarks.speed import districts, exact, ode, process, stepped

    parts = {
        "peers": exact.many_runs,
        "avx2": partial(without_avx512, exact.beside_the_fastest),
        "single": exact.single_run,
        "ages": exact.age_groups,
        "rings": exact.rings,
        "steps": stepped.fixed_steps,
        "steps-avx2": partial(without_avx512, stepped.fixed_steps),
        "districts": districts.whole_commands,
        "ode": ode.beside_roadrunner,
        "ode-avx2": partial(without_avx512, ode.beside_roadrunner),
        "covariates": ode.monthly_covariates,
        "threads": process.two_threads,
        "processes": process.whole_processes,
        "scale": scale.main,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    packages = ("numpy", "numba", "rebop", "bngsim", "libroadrunner", "gillespy2")
    print(
        f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
