"""Estimates along directions, as the report's records and sentences."""

from collections.abc import Mapping, Sequence

from scm_dsl._base.wording import MOST_NAMED, joined, percent, with_interval
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.flat import stem
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.conclusion import ENOUGH
from scm_dsl._verification.partial.estimates import Interval
from scm_dsl._verification.partial.reference_runs import Perturbation
from scm_dsl._verification.report import ParameterEstimate, RateEstimate

_UNKNOWN = None, None, None


def rate_records(
    directions: Sequence[Perturbation], found: Mapping[int, Interval], detectable: Floats
) -> tuple[RateEstimate, ...]:
    records = []
    for k, (each, size) in enumerate(zip(directions, detectable.tolist(), strict=True)):
        estimate, low, high = found.get(k, _UNKNOWN)
        if each.is_rate:
            records.append(
                RateEstimate(each.name, estimate, low, high, size if size <= 1 else None)
            )
    return tuple(records)


def parameter_records(
    case: Case,
    directions: Sequence[Perturbation],
    found: Mapping[int, Interval],
    assumed: Mapping[int, Sequence[int]] | None = None,
) -> tuple[ParameterEstimate, ...]:
    """One for each of the model's parameters."""
    known = {}
    for k, interval in found.items():
        if not (each := directions[k]).is_rate:
            others = tuple(directions[other].name for other in (assumed or {}).get(k, ()))
            known[each.name] = ParameterEstimate(each.name, each.value, *interval, others)
    names, values = (each.name for each in case.network.parameters), case.model.values
    return tuple(known.get(x) or ParameterEstimate(x, values[x], *_UNKNOWN) for x in names)


def account_sentences(
    directions: Sequence[Perturbation], accounts: Sequence[Mapping[int, Interval]]
) -> tuple[str, ...]:
    """Parameters come first, as they are what a person types."""
    ranked = sorted(accounts, key=lambda each: directions[next(iter(each))].is_rate)
    sentences = [
        "; and ".join(
            _phrase(directions[k], *interval)
            for k, interval in each.items()
            if not interval[1] <= directions[k].value <= interval[2]
        )
        for each in ranked[:MOST_NAMED]
    ]
    return (*sentences[:1], *(f"or {each}" for each in sentences[1:]))


def _phrase(direction: Perturbation, estimate: float, low: float, high: float) -> str:
    if direction.is_rate:
        figure, ends = with_interval(estimate, max(low, 0), high)
        return f"{direction.name} fires {figure} times as often as the model says ({ends})"
    figure, ends = ParameterEstimate(direction.name, direction.value, estimate, low, high).figures()
    return f"{direction.name} is about {figure} ({ends}), where the model has {direction.value:g}"


def unseen_rates(case: Case, shown: str, rates: Sequence[RateEstimate]) -> tuple[str, ...]:
    """Phrases that follow "not tested:", on the rates that these columns say little of."""
    sizes = {each.name: each.detectable for each in rates}
    blind = [name for name, size in sizes.items() if size is None]
    weak = [f"{x} (only {percent(size)})" for x, size in sizes.items() if size and size > ENOUGH]
    left = [x for x in case.kinetics.names if x not in sizes]
    strata, others = ([x for x in left if (stem(x) in sizes) == side] for side in (True, False))
    return (
        *[f"the rate of {joined(blind)}, which {shown} cannot see"] * bool(blind),
        *[f"an error of {percent(ENOUGH)} in {joined(weak)}"] * bool(weak),
        *["an error in one stratum alone: each figure is for a whole label"] * bool(strata),
        *[f"the size of an error in {joined(others)}"] * bool(others),
    )
