"""Run every part, or those named on the command line."""

import argparse
import os
import platform
from importlib.metadata import version

# Every rival gets one thread, NumPy's matrix product too.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def main():
    from llvmlite import binding

    from benchmarks import scale
    from benchmarks.speed import exact, ode, process, stepped

    parts = {
        "peers": exact.many_runs,
        "avx2": exact.without_avx512,
        "single": exact.single_run,
        "ages": exact.age_groups,
        "rings": exact.rings,
        "binomial": stepped.chain_binomial,
        "ode": ode.beside_roadrunner,
        "ode-avx2": ode.without_avx512,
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
