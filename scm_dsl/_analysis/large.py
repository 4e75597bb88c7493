"""R0 of a compact network, whose dense sums are too large to differentiate term by term.

The roles and the disease-free state come from a stand-in, in which each sum is one of its terms.
That state is then checked in the real equations, and F and V are read from them numerically: the
infected are 0 there, so a flux at a trace of one of them, over that trace, is its slope.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scm_dsl._analysis.bounds import TooLargeError
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.matrices import SINGULAR, is_m_matrix, stoichiometry
from scm_dsl._analysis.epidemic.readings import readings
from scm_dsl._analysis.epidemic.roles import Roles
from scm_dsl._analysis.records import ReproductionNumber
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import TIME, Call, Expr, Number, Symbol, names_in
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Definition, FlatNetwork

_TRACE = 1e-30  # of one case; far below rounding error beside any other count
_BALANCED = 1e-9  # a net flow under this share of the gross flow is none
_AT_ONCE = 250  # traces, so that every node of every flux fits in memory


def large_r0(
    network: FlatNetwork, infected: Sequence[str] | None, given: Mapping[str, float]
) -> ReproductionNumber:
    """`given` overrides single elements."""
    values = StartingValues(network, given)
    stand_in = _stand_in(network, values)
    declared = (*stand_in.parameters, *network.initial_counts)
    start = {each.name: float(values[each.name]) for each in declared}
    found = readings(stand_in, infected, start)[-1]
    if not found.r0.disease_free:
        raise TooLargeError("its sums are too large to write out, and it has no steady state")
    values.update(dict.fromkeys(found.roles.empty, 0.0) | dict(found.r0.disease_free))
    fluxes = [network.expand(each.flux) for each in network.reactions]
    _require_steady(network, found.roles, fluxes, values)
    slopes = _slopes(network, found.roles, fluxes, values)
    return replace(found.r0, value=_radius(network, found.roles, slopes), expression=None)


def _stand_in(network: FlatNetwork, values: StartingValues) -> FlatNetwork:
    calls = {each.name: each.value for each in network.lets if isinstance(each.value, Call)}
    terms = {name: value.args[1:] for name, value in calls.items() if value.op == "matvec"}

    def stand_in(value: Expr) -> Expr:
        match value:
            case Call("entry", (Symbol(product), Number(row))):
                return terms[product][int(row) % len(terms[product])]
        return value

    lets = [replace(e, value=stand_in(e.value)) for e in network.lets if e.name not in terms]
    known = {each.name for each in (*network.parameters, *network.lets, *network.compartments)}
    read = names_in(*(each.value for each in lets), *(each.rate for each in network.reactions))
    # Defaults may read sums, and rates may read single elements of a matrix.
    names = [*(each.name for each in network.parameters), *sorted(read - known - {TIME.name})]
    fixed = (Definition(name, Number(float(values[name]))) for name in names)
    return replace(network, parameters=tuple(fixed), lets=tuple(lets), matrices=())


def _flows(network: FlatNetwork, fluxes: list[Expr], values: Mapping[str, Values]) -> Values:
    """A reaction without its reactants does not fire, whatever its rate."""
    rates = zip(network.reactions, evaluate(fluxes, values), strict=True)
    flows = []
    for reaction, rate in rates:
        for name, _ in reaction.reactants:
            rate = np.where(values[name] > 0, rate, 0)
        flows.append(rate)
    return np.array(np.broadcast_arrays(*flows))


def _require_steady(
    network: FlatNetwork, roles: Roles, fluxes: list[Expr], values: StartingValues
) -> None:
    names = [name for name in network.compartment_names if name not in roles.tallies]
    changes = stoichiometry(names, [each.changes for each in network.reactions])
    flows = _flows(network, fluxes, values)
    if not np.all(abs(changes @ flows) <= _BALANCED * (abs(changes) @ abs(flows))):
        raise TooLargeError("its sums are too large to write out, and act without infection too")


def _slopes(
    network: FlatNetwork, roles: Roles, fluxes: list[Expr], values: StartingValues
) -> Values:
    """`(reactions, infected)`"""
    count, blocks = len(roles.infected), []
    for first in range(0, count, _AT_ONCE):
        traces = _TRACE * np.eye(count, min(_AT_ONCE, count - first), -first)
        values.update(zip(roles.infected, traces, strict=True))
        blocks.append(_flows(network, fluxes, values) / _TRACE)
    return np.hstack(blocks)


def _radius(network: FlatNetwork, roles: Roles, slopes: Values) -> float:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    def changes(new: bool) -> Values:
        kept = [
            tuple(c for c in r.changes if (c[1] > 0 and r.name in roles.new_cases) == new)
            for r in network.reactions
        ]
        return np.asarray(stoichiometry(roles.infected, kept) @ slopes)

    f, v = changes(new=True), csc_array(-changes(new=False))
    if not (f.min() >= 0 and is_m_matrix(v, SINGULAR)):
        raise MeaninglessError("A sum over strata has negative or undefined terms near no cases.")
    first = np.flatnonzero(f.any(axis=1))  # only these stages have eigenvalues
    generation = f[first] @ splu(v).solve(np.eye(len(f))[:, first])
    return float(f"{np.abs(np.linalg.eigvals(generation)).max(initial=0.0):.13g}")
