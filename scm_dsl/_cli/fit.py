"""`scm-dsl fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from scm_dsl._cli import options
from scm_dsl._cli.options import PATH

if TYPE_CHECKING:
    from scm_dsl._api.model import Model
    from scm_dsl._api.result import Result

_COUNT = click.IntRange(min=1)
_FIT_ONLY = ("output", "plot", "forecast", "chains", "draws", "warmup", "scheduler")


@click.command()
@options.model
@click.option(
    "--data",
    type=PATH,
    metavar="FILE",
    required=True,
    help="A table with a time or date column, and a column for each observation.",
)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="A .nc file, which ArviZ opens.")
@click.option("--plot", type=PATH, metavar="FILE", help="Also draw a .png, .svg or .pdf picture.")
@click.option(
    "--forecast",
    type=options.TIME,
    metavar="UNTIL",
    help="Go on to this time or date, also in the file and the picture.",
)
@click.option("--loglik", is_flag=True, help="Only run the filter, at the model's own values.")
@options.method
@options.dt
@options.seed
@options.settings
@options.start
@click.option("--particles", type=_COUNT, help="[default: as needed; with --loglik, 1000]")
@click.option("--chains", type=_COUNT, default=4, show_default=True)
@click.option("--draws", type=_COUNT, default=2000, show_default=True, help="For each chain.")
@click.option("--warmup", type=_COUNT, help="[default: 1000, or 250 for each parameter]")
@options.threads
@click.option("--scheduler", metavar="ADDRESS", help="Run the chains on this Dask cluster.")
def fit(path: Path, settings: Sequence[str], loglik: bool, **given: Any) -> None:
    """Estimate the parameters that have a prior, from a case series.

    The exit status is 3 if the chains have not converged. Ctrl-C keeps the draws so far.
    """
    context = click.get_current_context()
    for name in _FIT_ONLY if loglik else ():
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name} does not go with --loglik")
        del given[name]
    model = options.load_model(path)
    given["params"], given["init"] = options.overrides(model, settings)
    if loglik:
        click.echo(model.filter(**{name: x for name, x in given.items() if x is not None}))
    else:
        context.exit(_fitted(model, path, **given))


def _fitted(
    model: "Model",
    path: Path,
    *,
    output: Path | None,
    plot: Path | None,
    forecast: float | str | None,
    scheduler: str | None,
    **given: Any,
) -> int:
    """The exit status. All that can be refused is refused first, since a fit may take hours."""
    from scm_dsl._fitting.cases import read_cases
    from scm_dsl._fitting.forecasts import forecast_times
    from scm_dsl._fitting.posterior import require_posterior_file
    from scm_dsl._views.plot import require_picture_file, save_figure

    network, times = model._network.compact, None
    if output:
        require_posterior_file(output)
    if plot:
        require_picture_file(plot)
    tables = (path.parent / name for name, _ in network.data_files)
    options.spare_inputs([path, given["data"], *tables], [output, plot])
    if forecast is not None:
        times = forecast_times(network, read_cases(network, given["data"]), forecast)
    options.quieten_dask(scheduler)

    result = model.fit(client=scheduler, **given)
    click.echo(result)
    if output:
        result.save(output)  # at once, in case the forecast fails
    ahead = None if times is None else result.forecast(times=times, threads=given["threads"])
    if ahead:
        click.echo(f"\n{_forecast_text(ahead)}")
    if ahead and output:
        result.save(output, ahead)
    if plot:
        save_figure(result._figure(ahead, shown=False), plot)
    return 130 if result._sample.interrupted else 0 if result.converged else 3


def _forecast_text(ahead: "Result") -> str:
    from scm_dsl._model.flat import stem
    from scm_dsl._views.fits.text import forecast_text

    names = (each.name for each in ahead._job.network.observations)
    totals = dict.fromkeys(name if name == stem(name) else f"sum({stem(name)})" for name in names)
    moments = [f"t = {time:g}" for time in ahead.times] if ahead.dates is None else ahead.dates
    return forecast_text(moments, {name: ahead[name] for name in totals})
