"""`scm-dsl check`."""

from pathlib import Path

import click

from scm_dsl._cli import options


@click.command()
@options.model
@click.option("--full", is_flag=True, help="Print all of a large model, not a screen or two.")
def check(path: Path, full: bool) -> None:
    """Report every mistake in a model, or print what each reaction fires at."""
    from scm_dsl._views.listing import model_text

    click.echo(model_text(options.load_model(path)._network, full=full))
