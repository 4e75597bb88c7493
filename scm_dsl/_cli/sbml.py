"""`scm-dsl import` and `scm-dsl export`."""

from pathlib import Path

import click

from scm_dsl._cli import options

_output = click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="[default: standard output]"
)


@click.command("import")
@click.argument("path", metavar="SBML", type=click.Path(path_type=Path))
@_output
def import_(path: Path, output: Path | None) -> None:
    """Turn an SBML model (Level 2 or 3) into a .scm file."""
    from scm_dsl import _sbml

    _deliver(_sbml.to_scm(path), path, output)


@click.command()
@options.model
@_output
@click.option(
    "--stochastic",
    is_flag=True,
    help="Write the laws for a stochastic simulator: k*P*(P - 1)/2 for a pair, not k*P^2/2.",
)
def export(path: Path, output: Path | None, stochastic: bool) -> None:
    """Write a model as SBML Level 3 Version 2."""
    from scm_dsl import _sbml

    network = options.load_model(path)._network
    _deliver(_sbml.to_sbml(network, stochastic=stochastic), path, output)


def _deliver(text: str, source: Path, output: Path | None) -> None:
    from scm_dsl._core.errors import InputError
    from scm_dsl._core.files import write_text

    if output is None:
        click.echo(text, nl=False)
    elif output.is_file() and output.samefile(source):
        raise InputError(f"{output} is the file being read: give -o another name")
    else:
        write_text(output, text)
        click.echo(f"wrote {output}", err=True)
