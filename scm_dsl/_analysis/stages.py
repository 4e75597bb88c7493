"""The stages from a network to an `Analysis`. Each adds its fields, or says why it cannot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from scm_dsl._analysis.bounds import (
    MAX_COMPARTMENTS,
    MAX_NODES,
    MAX_REACTIONS,
    MAX_SYMBOLS,
    TooLargeError,
    stage,
)
from scm_dsl._analysis.conservation.laws import laws_and_omissions
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.effective import EffectiveNumber
from scm_dsl._analysis.epidemic.final_size import check_closed, final_size
from scm_dsl._analysis.epidemic.mean_events import with_mean_events
from scm_dsl._analysis.epidemic.next_generation import NextGeneration
from scm_dsl._analysis.epidemic.readings import readings
from scm_dsl._analysis.equations import RateEquations
from scm_dsl._analysis.estimators.integrated import integrated_estimators
from scm_dsl._analysis.large import large_r0
from scm_dsl._analysis.names import parameters_in
from scm_dsl._analysis.records import Analysis, Estimator, ExactInvariant, IntegratedEstimator
from scm_dsl._base.wording import listed
from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import TIME, Call, walk
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._model.spelling import with_sums_spelt


def analyse(
    network: FlatNetwork,
    *,
    epidemic: bool = True,
    infected: Sequence[str] | None = None,
    overrides: Mapping[str, float] | None = None,
) -> Analysis:
    """Derive all that can be derived within the bounds.

    R0 and the final size are left out unless `epidemic` is set. Only they depend on `infected`
    (compartments or arrays; inferred if None) and on `overrides` (single elements, by full name).
    A compact network gets its equations, its laws and R0.
    """
    notes, network = _notes(network), network.at_mean_start
    found = replace(_equations_and_laws(network), notes=notes)
    if excess := _excess(network):
        note = f"The search for invariants and estimators was skipped: the model has {excess}."
        found = replace(found, skipped=(*found.skipped, note))
    else:
        found = _with_first_integrals(network, found)
        found = _with_integrated_estimators(network, found)
    if epidemic and network.matrices:
        found = _with_large_r0(with_mean_events(network), found, infected, overrides or {})
    elif epidemic:
        network = with_mean_events(network)
        start = starting_values(network, overrides)
        found, matrices = with_r0(network, found, infected, start)
        found = _with_r0_at_start(network, found, infected, start)
        found = _with_final_size(found, matrices)
    return found


def _notes(network: FlatNetwork) -> tuple[str, ...]:
    declared = (*network.parameters, *network.compartments) if network.starts_at_random else ()
    lines = {each.line for each in declared if draws_in(each.value)}
    lines.update(event.line for event in network.events if draws_in(*event.values))
    stops = {event.line for event in network.events if event.stops}
    notes = (
        (lines, "Each random draw ({}) is taken at its mean. A run may be far from that."),
        (stops, "What reads the time holds only until `stop when` ({}) ends the run."),
    )
    return tuple(
        words.format(f"line{'s' * (len(at) > 1)} {listed([*map(str, sorted(at))])}")
        for at, words in notes
        if at
    )


@lru_cache(maxsize=8)
def _equations_and_laws(network: FlatNetwork) -> Analysis:
    equations = RateEquations(with_sums_spelt(network))
    laws, skipped = laws_and_omissions(network)
    read = _rate_parameters(network)
    return Analysis(
        equations.propensities(), equations.odes(), laws, unreached=read, skipped=skipped
    )


@lru_cache(maxsize=8)
def _with_first_integrals(network: FlatNetwork, found: Analysis) -> Analysis:
    """The integrals of the ODE, the estimators that they give, and those of the jump process."""
    # These load SymPy, which a model past the bounds never needs.
    from scm_dsl._analysis.estimators.solved import solved_estimators
    from scm_dsl._analysis.first_integrals.martingales import martingales
    from scm_dsl._analysis.first_integrals.proof import first_integrals
    from scm_dsl._analysis.first_integrals.system import System

    skipped, estimators, exact = list(found.skipped), list[Estimator](), list[ExactInvariant]()
    with stage("The search for invariants", skipped):
        system = System(network)
        timeless, timed = first_integrals(system, skipped)
        with stage("The list of estimators", skipped, system.algebra.meter):
            estimators += solved_estimators(system, timeless + timed)
        with stage("The search for exact invariants", skipped, system.algebra.meter):
            exact += martingales(system)
        place = network.compartment_names.index
        exact.sort(key=lambda each: (not each.boundary, place(each.terms[0].compartment)))
        reached = parameters_in(network, *(each.invariant.expression for each in timeless))
        found = replace(
            found,
            invariants=tuple(each.invariant for each in timeless),
            time_invariants=tuple(each.invariant for each in timed),
            estimators=tuple(estimators),
            unreached=tuple(name for name in found.unreached if name not in reached),
            exact_invariants=tuple(exact),
        )
    return replace(found, skipped=tuple(dict.fromkeys(skipped)))


@lru_cache(maxsize=8)
def _with_integrated_estimators(network: FlatNetwork, found: Analysis) -> Analysis:
    strata = {element for array in network.arrays for element in array.elements}
    # A contact matrix that invariants reach would add a noisy estimator for every entry.
    reached = set(parameters_in(network, *(i.expression for i in found.invariants if i.primary)))
    wanted = [n for n in _rate_parameters(network) if n not in reached or n not in strata]
    wanted.sort(key=lambda name: (name in strata, name in reached))
    skipped, estimators = list(found.skipped), list[IntegratedEstimator]()
    with stage("The search for integrated estimators", skipped):
        estimators += integrated_estimators(network, wanted)
    return replace(found, integrated_estimators=tuple(estimators), skipped=tuple(skipped))


def with_r0(
    network: FlatNetwork,
    found: Analysis,
    infected: Sequence[str] | None,
    start: Mapping[str, float],
) -> tuple[Analysis, list[NextGeneration]]:
    """Also the matrices of each reading of the model that gives this R0."""
    try:
        matrices = readings(network, infected, start)
    except MeaninglessError as error:
        return replace(found, why_no_r0=error.reason(named=infected is not None)), []
    except TooLargeError as error:
        note = f"R0 was skipped: {error}."
        return replace(found, why_no_r0=note, skipped=(*found.skipped, note)), []
    r0 = next((each.r0 for each in matrices if each.r0.expression), matrices[0].r0)
    return replace(found, r0=r0), matrices


def _with_large_r0(
    network: FlatNetwork,
    found: Analysis,
    infected: Sequence[str] | None,
    overrides: Mapping[str, float],
) -> Analysis:
    note = "R0 at the start was skipped: the model's sums are too large to write out."
    found = replace(found, skipped=(*found.skipped, note), why_no_final_size="There is no R0.")
    try:
        r0 = large_r0(network, infected, overrides)
    except MeaninglessError as error:
        return replace(found, why_no_r0=error.reason(named=infected is not None))
    except TooLargeError as error:
        note = f"R0 was skipped: {error}."
        return replace(found, why_no_r0=note, skipped=(*found.skipped, note))
    return replace(found, r0=r0, why_no_final_size="It needs the invariants, which were skipped.")


def _with_r0_at_start(
    network: FlatNetwork,
    found: Analysis,
    infected: Sequence[str] | None,
    start: Mapping[str, float],
) -> Analysis:
    try:
        effective = EffectiveNumber.of(network, start, infected)
    except MeaninglessError:
        return found
    except TooLargeError as error:
        return replace(found, skipped=(*found.skipped, f"R0 at the start was skipped: {error}."))
    value = float(effective.evaluate({**start, TIME.name: network.time.start}))
    return replace(found, r0_at_start=None if math.isnan(value) else value)


def _with_final_size(found: Analysis, matrices: list[NextGeneration]) -> Analysis:
    reason = "There is no R0."
    for each in matrices:
        try:
            check_closed(each.roles)
            hosts = replace(each.roles.network, signed=False)  # their logarithms need no `abs`
            integrals = analyse(hosts, epidemic=False)
            return replace(found, final_size=final_size(each.roles, each.entries, integrals))
        except MeaninglessError as error:
            reason = str(error)
    return replace(found, why_no_final_size=reason)


def _rate_parameters(network: FlatNetwork) -> tuple[str, ...]:
    return parameters_in(network, *(reaction.rate for reaction in network.reactions))


@lru_cache(maxsize=8)
def _excess(network: FlatNetwork) -> str:
    """What the model has too much of, if anything."""
    nodes = walk(*(r.rate for r in network.reactions), *(let.value for let in network.lets))
    sizes = {
        "compartments": (len(network.compartments), MAX_COMPARTMENTS),
        "reactions": (len(network.reactions), MAX_REACTIONS),
        "parameters in its rates": (len(_rate_parameters(network)), MAX_SYMBOLS),
        "terms in its rates": (sum(len(n.args) for n in nodes if isinstance(n, Call)), MAX_NODES),
    }
    if network.matrices:
        return "sums that are too large to write out"
    over = (f"more than {most:,} {what}" for what, (size, most) in sizes.items() if size > most)
    return next(over, "")
