"""Observations along some runs, at their output times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.random.sampling import sample
from scm_dsl._runtime.random.streams import stream_key
from scm_dsl._runtime.spec import DrawSpec
from scm_dsl._runtime.values import Values, draw_problem, round_half_away

_MIXER = np.uint64(0xD1342543DE82EF95)  # an odd multiplier that spreads a word's bits


def incidences(v: Values, spec: RunSpec, firings: Any) -> Mapping[str, Any]:
    """What observations read. The ODE's error cannot make it negative."""
    gains, place = (
        spec.per_interval(firings).clip(0.0),
        {k: at for at, k in enumerate(spec.counted)},
    )
    names = {index: v.model.reactions[index].name for index in v.model.observed_reactions}
    return {f"incidence({name})": gains[:, :, place[index]] for index, name in names.items()}


def law_arguments(v: Values, spec: RunSpec, law: DrawSpec) -> list[Any]:
    """In the ODE, a number of trials is rounded."""
    found = {key: v.of(formula) for key, formula in law.arguments.items()}
    if "n" in found and not spec.method.stochastic:
        found["n"] = round_half_away(found["n"])
    return list(found.values())


def drawn_observation(v: Values, spec: RunSpec, runs: range, name: str) -> Any:
    """Each run and time has a stream of its own, so observing changes no path and no other draw."""
    law, key = v.model.observations[name], stream_key(spec.seed, name + spec.stream_label(v.model))
    numbers = np.arange(runs.start, runs.stop, dtype=np.uint64)[:, None]
    moments = spec.times.view(np.uint64) * _MIXER
    streams = (numbers % np.uint64(spec.runs) if spec.paired else numbers) + (
        moments ^ moments >> 32
    )
    arguments = law_arguments(v, spec, law)
    drawn = sample(
        law.sampler, key, streams.view(np.int64), *arguments, folder=v.model.kernel_folder
    )
    if (wrong := np.isnan(drawn)).any():
        run, at = np.argwhere(wrong)[0]
        given = [np.broadcast_to(each, drawn.shape)[run, at] for each in arguments]
        place = f"at t = {spec.times[at]:.9g} in run {runs[run]}"
        raise OptionError(f"{place}, {draw_problem(law, given)}", line=law.line)
    return drawn.astype(np.int64) if law.whole else drawn
