"""The model's values along a run of one of our simulators, worked out again with NumPy."""

from collections.abc import Mapping

import numpy as np

from scm_dsl._expr.nodes import TIME
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.results import Paths


def values_along(
    network: FlatNetwork, given: Mapping[str, float], paths: Paths, run: int
) -> StartingValues:
    """Each name is a number, or has a value for each output time. The network may be compact.

    The counts, and the parameters that are drawn or set, are taken from the run.
    """
    drawn = {name: paths.drawn[run, at] for at, name in enumerate(network.drawn_parameters)}
    values = StartingValues(network, {**drawn, **given})
    if changing := network.changing_parameters:
        # A parameter that is computed from one that an event sets stays as it started.
        values.update({each.name: values[each.name] for each in network.parameters})
        # The release's modules give them only by name.
        is_plain = hasattr(paths, "changing")
        columns = paths.changing[run].T if is_plain else [paths[name][run] for name in changing]
        values.update(zip(changing, columns, strict=True))
    counts = np.ascontiguousarray(paths.states[run].T, float)
    values.update(zip(network.compartment_names, counts, strict=True))
    values[TIME.name] = paths.times
    return values
