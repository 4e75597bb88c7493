"""`scm-dsl compile`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._cli import options

if TYPE_CHECKING:
    from scm_dsl._analysis import Analysis

_MOST_ESTIMATORS_SHOWN, _LONGEST_SHOWN = 12, 160  # a stratified model's could fill many screens


@click.command("compile", short_help="Write a simulator module and its tests.")
@options.model
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Where to write. [default: beside the model]",
)
@click.option(
    "--simulator",
    metavar="MODULE:FUNCTION",
    help="Write only the tests, and for this simulator of your own.",
)
@click.option("--method", type=options.METHOD, help="The method of --simulator.")
@options.dt
@click.option("--check", is_flag=True, help="Write nothing; exit with 1 if the files are stale.")
def compile_(
    path: Path,
    folder: Path | None,
    simulator: str | None,
    method: str | None,
    dt: float | None,
    check: bool,
) -> None:
    """Write NAME_sim.py, a standalone simulator for MODEL, and test_NAME_sim.py, which tests it.

    A file that scm-dsl did not generate is never overwritten.
    """
    from scm_dsl._api.compiler import compile_model, is_current, write_generated

    if simulator is None and (method or dt is not None):
        raise InputError("--method and --dt describe a --simulator; the generated one has them all")
    compiled = compile_model(
        path, folder or path.parent, simulator=simulator, method=method, dt=dt, will_write=not check
    )
    files = compiled.files
    if check:
        stale = [file for file, text in files.items() if not is_current(file, text)]
        for file in stale:
            state = "out of date" if file.exists() else "missing"
            click.echo(f"{file} is {state}: run the same command without --check", err=True)
        if stale:
            raise click.exceptions.Exit(1)
        click.echo(f"Up to date: {', '.join(map(str, files))}")
        return
    write_generated(files)
    tests = list(files)[-1]
    click.echo(f"Wrote {joined([*map(str, files)])}\n")
    if simulator and (module := tests.with_name(tests.name.removeprefix("test_"))).exists():
        click.echo(f"It tests {simulator}, not {module}. To test both, use -o for one.\n")
    click.echo("\n".join(_estimator_lines(compiled.analysis)))
    click.echo(f"\nNext: pytest {shlex.quote(str(tests))}")


def _estimator_lines(analysis: "Analysis") -> list[str]:
    from scm_dsl._analysis.formulas import estimator_text
    from scm_dsl._expr.printing import to_text

    found = [f"  {to_text(each.target)} = {estimator_text(each)}" for each in analysis.estimators]
    if not found:
        cause = (
            "No invariant gives an estimator" if analysis.invariants else "No invariant was found"
        )
        if analysis.skipped:
            cause += " within the search's bounds (see scm-dsl derive)"
        return [f"{cause}, so there is no estimator test. The other tests apply."]
    shortest = sorted(found, key=len)[:_MOST_ESTIMATORS_SHOWN]
    longest = max(_LONGEST_SHOWN, len(shortest[0]))
    shown = [line for line in found if line in shortest and len(line) <= longest]
    if rest := len(found) - len(shown):
        shown.append(f"  and {rest} more, which scm-dsl derive lists")
    return ["Estimators:", *shown]
