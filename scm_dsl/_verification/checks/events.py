"""What each event line does, against what it should. See `inference/effects` and `two_sample`.

Each count or parameter that a line may change is tested over all its firings, and again in each of
a few dozen stretches of time, since one missed firing among many hardly moves the whole.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from scm_dsl._base.wording import counted, joined
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.checks import LINE_WEIGHT, STOCHASTIC, Check, Needs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import stated_ends
from scm_dsl._verification.data.firings import LineOfEvents, judged_lines
from scm_dsl._verification.diagnosis.finding import Finding, Omission
from scm_dsl._verification.inference import reference_sample
from scm_dsl._verification.inference.e_process import MartingaleDifferences
from scm_dsl._verification.inference.effects import (
    Outcomes,
    in_logs,
    in_runs,
    on_grids,
    shown_targets,
)
from scm_dsl._verification.inference.two_sample import TwoSample, ranks_in_sets, tolerance
from scm_dsl._verification.reference.kinetics import by_stem

_MOST_TARGETS = 24  # power: of a line; with more, some are picked, and strata are also summed
_STRETCHES = 64  # power: each takes a part of the level
_LOCAL = 1.2  # wording: a stretch with so many times the overall score is named
_FEWEST_FIRINGS = 30  # power: with fewer, the test can hardly fail
_Sampler = Callable[[Case, LineOfEvents, list[str]], Iterator[Outcomes]]


@dataclass(frozen=True)
class _Judged:
    line: LineOfEvents
    firings: int
    p_value: float
    strength: float
    fault: str


def run(case: Case, level: float) -> Iterator[Finding | Omission]:
    lines = judged_lines(case)
    parts = [(line, *part) for line in lines for part in _parts(case, line)]
    judged = [_judge(case, *part, level / len(parts)) for part in parts]
    untested = tuple(_left_open(case, lines, parts, judged))
    if not (firings := sum(each.firings for each in judged)):
        yield Omission("the data shows no firing of an event that can be judged by itself")
        return
    p_value = min(1.0, len(judged) * min(each.p_value for each in judged))
    worst = max(judged, key=lambda each: (each.p_value <= level / len(judged), each.strength))
    seen = dict.fromkeys(str(each.line) for each in judged if each.firings)
    detail = worst.fault if p_value <= level else f"what {joined(list(seen))} did, among draws"
    doubt = f"the data has only {counted(firings, 'firing')}" * (firings < _FEWEST_FIRINGS)
    yield Finding(detail, p_value, doubt=doubt, strength=worst.strength, untested=untested)


def _parts(case: Case, line: LineOfEvents) -> list[tuple[_Sampler, list[str]]]:
    """How to draw what the line does, for each set of its targets that the data lets be drawn."""
    targets = shown_targets(case, line)
    counts = [name for name in targets if name in case.kinetics.column]
    parts: list[tuple[_Sampler, list[str]]] = []
    if case.paths.events and not case.is_hidden:
        parts = [(in_logs.outcomes, targets)]
    elif not line.timed or case.model.randomness.moves_events:
        parts = []
    elif case.is_hidden:
        parts = [(in_runs.outcomes, counts)]
    elif case.has_every_step:
        parts = [(on_grids.outcomes, targets)]
    else:
        parameters = [name for name in targets if name not in counts]
        parts = [(on_grids.outcomes, counts)]
        parts += [(on_grids.outcomes, parameters)] * on_grids.sees_parameters(case)
    return [(sampler, names) for sampler, names in parts if names]


def _judge(
    case: Case, line: LineOfEvents, sampler: _Sampler, targets: list[str], level: float
) -> _Judged:
    names, weights = _features(targets)
    shown = case.shown.parameters
    ties = (weights * [tolerance(shown[x]) if x in shown else 0 for x in targets]).max(axis=1)
    overall, local = (TwoSample(k * len(names), case.paths.runs) for k in (1, _STRETCHES))
    cuts = np.linspace(case.network.time.start, case.paths.times.max(), _STRETCHES + 1)[1:-1]
    spans, firings = np.array([[np.inf, -np.inf]] * _STRETCHES), 0
    for found in sampler(case, line, targets):
        values, stretch = weights @ found.values, np.searchsorted(cuts, found.times)
        index = stretch[:, None] * len(names) + np.arange(len(names))
        if found.allowed is None:
            ranks = (
                reference_sample.set_ranks(values)
                if case.is_hidden
                else ranks_in_sets(values, ties)
            )
            bias = 2 * np.reshape(found.unsure, (-1, 1)).clip(0, 1)
            overall.add(found.runs, values, ranks, bias=bias)
            local.add(found.runs, values, ranks, index, bias=bias)
        else:
            terms = _shifts(values, found.allowed @ weights.T)
            overall.add_shifts(found.runs, values, terms)
            local.add_shifts(found.runs, values, terms, index)
        np.fmin.at(spans[:, 0], stretch, found.times)
        np.fmax.at(spans[:, 1], stretch, found.times)
        firings += len(values)
    p_value = min(each.evidence.p_value(level, 2) for each in (overall, local))
    strength, when = overall.strengths.max(), ""
    fault = overall.fault(feature := int(overall.strengths.argmax()))
    if local.strengths.max() > _LOCAL * strength:
        strength, fault = local.strengths.max(), local.fault(at := int(local.strengths.argmax()))
        (first, last), feature = spans[at // len(names)], at % len(names)
        when = f" at t = {first:g}" if first == last else f" between t = {first:g} and {last:g}"
    name = f"the scaled change in {names[feature]}" if case.is_hidden else names[feature]
    sentence = f"{line} does not do what it says{when}: when it has fired, {name} {fault}"
    return _Judged(line, firings, p_value, float(strength), sentence)


def _features(targets: list[str]) -> tuple[list[str], Floats]:
    """Their names, and their weights on the targets."""
    picked = np.unique(np.linspace(0, len(targets) - 1, _MOST_TARGETS).round().astype(int))
    names, weights = [targets[at] for at in picked], 1.0 * (picked[:, None] == range(len(targets)))
    stems, members = by_stem(targets, _MOST_TARGETS)
    if len(picked) == len(targets):
        return names, weights
    return names + [f"sum({x})" for x in stems[: len(members)]], np.vstack([weights, members])


def _shifts(values: Floats, allowed: Floats) -> MartingaleDifferences:
    """On a scale that is the same whichever of a set is the observed one."""
    scale = np.sqrt(np.abs(values).mean(axis=-1) + 1)
    terms = MartingaleDifferences.among(values)
    return replace(terms, bias_above=allowed, bias_below=allowed).times(1 / scale)


def _left_open(
    case: Case,
    lines: list[LineOfEvents],
    parts: list[tuple[LineOfEvents, _Sampler, list[str]]],
    judged: list[_Judged],
) -> Iterator[str]:
    for line in lines:
        pairs = zip(parts, judged, strict=True)
        seen = {
            x for (own, _, names), found in pairs if own is line and found.firings for x in names
        }
        if left := [name for name in shown_targets(case, line) if name not in seen]:
            yield f"what {line} does to {joined(left)}, other than through the other checks"
        elif len(seen) > _MOST_TARGETS:
            yield f"each one of the {len(seen):,} values that {line} changes: only some, and sums"
    if case.is_leaping:
        yield "the spread of the counts that an event leaves, and an error there of a leap's size"


def _has_lines(case: Case) -> bool:
    return case.method.stochastic and bool(judged_lines(case))


_NEEDS: Needs = {
    **STOCHASTIC,
    "an event that repeats, transfers or draws": _has_lines,
    "a log that says when each run ended": lambda case: (
        not case.paths.events or stated_ends(case) is not None
    ),
    "columns for the parameters that vary, or else whole runs with a reference of their law": (
        lambda case: not case.is_hidden or (case.grid and reference_sample.has_same_law(case))
    ),
}
CHECK = Check("events", run, _NEEDS, LINE_WEIGHT, concerns=_has_lines, names_a_line=True)
