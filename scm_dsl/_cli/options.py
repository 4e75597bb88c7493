"""The arguments and options that several commands share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from scm_dsl._base.errors import InputError
from scm_dsl._runtime.methods import DEFAULT_METHOD, METHOD_NAMES

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from scm_dsl._api.model import Model

_COPIES_OF_A_TIME = 4  # that the runtime makes


class _Time(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """A number; or else text, which is read as a date once the model's calendar is known."""

    name = "time"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | str:
        try:
            return float(value)
        except ValueError:
            return str(value)


TIME = _Time()
PATH = click.Path(path_type=Path)
METHOD = click.Choice(METHOD_NAMES)
model = click.argument("path", metavar="MODEL", type=PATH)
method = click.option("--method", type=METHOD, default=DEFAULT_METHOD, show_default=True)
dt = click.option("--dt", type=float, help="The fixed step, for binomial and tau.")
seed = click.option("--seed", type=click.IntRange(min=0), help="[default: a fresh one]")
start = click.option("--start", type=TIME, help="When the runs begin. [default: the model's]")
until = click.option("--until", type=TIME, help="The last output time. [default: the model's]")
step = click.option("--step", type=float, help="The gap between outputs. [default: the model's]")
threads = click.option("--threads", type=click.IntRange(min=1), help="[default: every core]")
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="A parameter or an initial count; for an array, one number or a list in brackets.",
)


def load_model(path: Path) -> "Model":
    from scm_dsl._api.model import load

    return load(path)


def spare_inputs(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    taken = {os.path.realpath(each) for each in inputs if each}
    for target in filter(None, outputs):
        if os.path.realpath(target) in taken:
            raise InputError(f"writing {target} would overwrite an input: choose another name")


def quieten_dask(scheduler: str | None) -> None:
    """It logs a traceback for each trouble that we then report in a line."""
    import logging

    if scheduler is not None:
        logging.disable()
        click.get_current_context().call_on_close(lambda: logging.disable(logging.NOTSET))


def output_times(
    model: "Model", until: float | str | None, step: float | None, start: float | str | None = None
) -> "NDArray[Any] | None":
    """The times that `--until` and `--step` ask for; None if neither is given."""
    if until is None and step is None:
        return None
    from scm_dsl._ensemble.planning import even_times, start_time
    from scm_dsl._runtime.options import require_memory

    network = model._network.compact
    times = even_times(network, until, step, start_time(network, start, None))
    numbers = len(times) * (_COPIES_OF_A_TIME + len(model.compartments))
    require_memory(numbers, "one run", "ask for fewer output times")
    return times[:]


def overrides(model: "Model", settings: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort the `--set` options into `params` and `init`."""
    from scm_dsl._model.flat import stem

    counts = {stem(name) for name in model._network.compartment_names}
    texts = by_name("--set", "VALUE", settings)
    values = {name: _value(model, name, text) for name, text in texts.items()}
    params = {name: value for name, value in values.items() if stem(name) not in counts}
    return params, {name: value for name, value in values.items() if name not in params}


def by_name(flag: str, what: str, settings: Sequence[str]) -> dict[str, str]:
    """The text after `NAME=` in each use of a flag."""
    texts: dict[str, str] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME={what}, not {setting!r}")
        if name in texts:
            raise InputError(f"{flag} gives {name} twice")
        texts[name] = text
    return texts


def _value(model: "Model", name: str, text: str) -> Any:
    import json

    try:
        return json.loads(text) if text.startswith("[") else float(text.replace("−", "-"))
    except (ValueError, RecursionError):
        from scm_dsl._ensemble.dates import without_dates

        if not isinstance(time := without_dates(model._network, text, f"--set {name}"), str):
            return time
        hint = "; write decimals with a point, and lists in brackets" if "," in text else ""
        raise InputError(f"--set {name}: {text!r} is not a number{hint}") from None
