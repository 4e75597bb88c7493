"""`scm-dsl derive`."""

import json
import shutil
from pathlib import Path

import click

from scm_dsl._cli import options


@click.command()
@options.model
@click.option("--json", "as_json", is_flag=True, help="Print everything as JSON.")
@click.option("--latex", is_flag=True, help="Print a LaTeX document.")
@click.option(
    "--infected",
    multiple=True,
    metavar="NAMES",
    help="The infected compartments or arrays, for R0: E,I.  [default: inferred]",
)
@options.settings
def derive(
    path: Path, as_json: bool, latex: bool, infected: tuple[str, ...], settings: tuple[str, ...]
) -> None:
    """Print the ODEs, conservation laws, invariants, estimators, R0 and final size."""
    if as_json and latex:
        raise click.UsageError("give --json or --latex, not both")
    from scm_dsl._api import derivation
    from scm_dsl._views.derivation.sections import derivation_text

    model = options.load_model(path)
    params, init = options.overrides(model, settings)
    found = derivation.derive(
        model._network, infected=infected or None, params=params or None, init=init or None
    )
    if as_json:
        click.echo(json.dumps(found.to_dict(), indent=2, ensure_ascii=False))
    elif latex:
        click.echo(found.to_latex(), nl=False)
    else:
        width = max(shutil.get_terminal_size((100, 24)).columns, 40)
        click.echo(derivation_text(found._network, found._analysis, width, _bold))


def _bold(text: str) -> str:
    return click.style(text, bold=True)
