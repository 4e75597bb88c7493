"""Print each file that is not plainly right, then the totals, and whether each target is met."""

import argparse
import os
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import benchmarks.sbml
import scm_dsl
from benchmarks.sbml import biomodels, semantic
from benchmarks.sbml.attempts import unpacked

LEAST_RIGHT = 550 / 895
LEAST_LOADED = 0.95
MOST_SECONDS = 5.0


def main() -> int:
    parser = argparse.ArgumentParser(description=benchmarks.sbml.__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, nargs="?", default=os.environ.get("SCM_DSL_SBML"))
    parser.add_argument("--every", type=int, default=1, help="take only every nth file")
    parser.add_argument("--only", nargs="*", default=[""], help="parts of the files' names")
    parser.add_argument("--cache", type=Path, help="a folder to keep libRoadRunner's solutions in")
    options = parser.parse_args()
    if options.folder is None or not options.folder.is_dir():
        parser.error("give the data's folder, or set SCM_DSL_SBML to it")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    with unpacked(options.folder) as files:
        files = [path for path in files if any(part in path.name for part in options.only)]
        cases, models = semantic.cases(files), biomodels.models(files)
        if not (cases or models):
            parser.error(f"no NNNNN-sbml-*.xml or BIOMD*.xml under {options.folder}")
        _compile_the_solver()
        quiet = (semantic.RIGHT, semantic.INCOMPLETE, "refused")
        suite = _judged(cases[:: options.every], semantic.judge, quiet)
        judge = partial(biomodels.judge, cache=options.cache)
        published = _judged(models[:: options.every], judge, (biomodels.AGREES,))
    targets = [*_suite_targets(suite), *_published_targets(published)]
    for met, line in targets:
        print(f"{'met' if met else 'MISSED':7}{line}")
    return int(not all(met for met, _ in targets))


def _compile_the_solver() -> None:
    """That is done once for all models, so it is part of no model's time."""
    scm_dsl.parse("init X = 1\nX -> @ 1").simulate(method="ode")


def _judged(paths: list[Path], judge: Callable, quiet: tuple[str, ...]) -> dict:
    verdicts = {}
    for path in paths:
        verdicts[path.stem] = verdict = judge(path)
        if verdict.outcome not in quiet:
            print(f"{path.stem}: {verdict.outcome}: {verdict.detail[:200]}", flush=True)
    for outcome, count in Counter(each.outcome for each in verdicts.values()).most_common():
        print(f"{count:6}  {outcome}")
    print()
    return verdicts


def _suite_targets(verdicts: dict) -> list[tuple[bool, str]]:
    count = Counter(each.outcome for each in verdicts.values())
    right, silent, crashed = count[semantic.RIGHT], count[semantic.SILENT], count["crashed"]
    line = f"{right} of {len(verdicts)} cases right, {silent} wrong in silence, {crashed} crashed"
    met = right >= LEAST_RIGHT * len(verdicts) and not (silent or crashed)
    return [(met, line)] if verdicts else []


def _published_targets(verdicts: dict) -> list[tuple[bool, str]]:
    if not verdicts:
        return []
    count = Counter(each.outcome for each in verdicts.values())
    loaded = len(verdicts) - count["refused"] - count["crashed"]
    explained = sum(count[each] for each in biomodels.EXPLAINED)
    wrong = count[biomodels.UNEXPLAINED] + count["crashed"]
    agreement = (
        f"{loaded} of {len(verdicts)} BioModels load ({loaded / len(verdicts):.1%}): "
        f"{count[biomodels.AGREES]} within 0.1%, {explained} explained, {wrong} not"
    )
    times = sorted(((each.seconds, name) for name, each in verdicts.items()), reverse=True)
    slow = sum(seconds > MOST_SECONDS for seconds, _ in times)
    longest = ", ".join(f"{name} {seconds:.1f} s" for seconds, name in times[: max(slow, 3)])
    return [
        (loaded >= LEAST_LOADED * len(verdicts) and not wrong, agreement),
        (not slow, f"{slow} take over {MOST_SECONDS:g} s of CPU to solve; the slowest: {longest}"),
    ]


if __name__ == "__main__":
    raise SystemExit(main())
