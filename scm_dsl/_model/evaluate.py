"""A network's starting values, propensities and stoichiometry, in NumPy."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import TIME
from scm_dsl._model.flat import Definition, FlatNetwork


def starting_values(
    network: FlatNetwork, overrides: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Every parameter and initial count, given overrides of single elements by their full names.

    A value that is drawn must be among the overrides, unless the network is taken `at_means`.
    """
    given = overrides or {}
    known = starting_parameters(network, given) | {TIME.name: network.time.start}
    values = _defined(network.initial_counts, given, known)
    declared = (*network.parameters, *network.compartments)
    return {each.name: float(values[each.name]) for each in declared}


def starting_parameters(network: FlatNetwork, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters alone. An override may be an array, with a value for each run or set."""
    return _defined(network.parameters, given, {})


def _defined(
    definitions: Iterable[Definition], given: Mapping[str, Any], known: Mapping[str, Any]
) -> dict[str, Any]:
    values = dict(known)
    for each in definitions:
        name = each.name
        values[name] = given[name] if name in given else evaluate([each.value], values)[0]
    return values


def propensities(network: FlatNetwork, states: Values, values: Mapping[str, ArrayLike]) -> Values:
    """How often each reaction fires: `(..., reactions)` from states `(..., compartments)`.

    `values` holds the parameters, and `t` if a rate reads it.
    """
    counts = {
        name: states[..., index].astype(float)
        for index, name in enumerate(network.compartment_names)
    }
    rates = evaluate(
        (network.expand(reaction.propensity) for reaction in network.reactions),
        {**values, **counts},
    )
    result = np.zeros((*states.shape[:-1], len(rates)))
    for index, (reaction, rate) in enumerate(zip(network.reactions, rates, strict=True)):
        present = np.all([counts[name] >= k for name, k in reaction.reactants], axis=0)
        result[..., index] = np.where(present, rate, 0.0)
    return result


def stoichiometry(network: FlatNetwork) -> NDArray[np.int64]:
    """The net changes, `(reactions, compartments)`."""
    column = {name: index for index, name in enumerate(network.compartment_names)}
    matrix = np.zeros((len(network.reactions), len(column)), np.int64)
    for row, reaction in enumerate(network.reactions):
        for name, change in reaction.changes:
            matrix[row, column[name]] = change
    return matrix
