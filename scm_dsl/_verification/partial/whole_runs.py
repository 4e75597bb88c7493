"""Each observed run among reference runs that are observed in the same way. See `two_sample`.

Null hypothesis: the run is exchangeable with its reference runs. Most of the level goes to the
scores of `gaussian`, for their location and their scale. The rest goes to summaries that assume
nothing: values, peaks, roughness, the distance from the mean path, and being an earlier run's copy.
"""

from dataclasses import dataclass

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.inference.e_process import MartingaleDifferences
from scm_dsl._verification.inference.reference_sample import set_ranks
from scm_dsl._verification.inference.two_sample import TwoSample
from scm_dsl._verification.partial.features import ROUGHNESS
from scm_dsl._verification.partial.gaussian import PathModel, is_approximate
from scm_dsl._verification.partial.reference_runs import ReferenceRuns

FEWEST_COPIES, _MOST_COPIES = 3, 31  # power: n for each run keep n/(n + 1) of the information
_ENOUGH_RUNS = 3500  # cost: a larger reference sample adds little power
_BLOCK = 2000  # cost: the observed runs that are held with their sets at one time
_SCORES_SHARE = 0.8  # power: of the level
_CLIP = 3.0  # power: in standard deviations; a rare far run would force every stake down
_MOST_SHIFT = 1.5  # wording: in standard deviations; a clipped score cannot move much further
_WIDER, _ROUGHER = 1.5, 1.3  # wording: a sweep's scores spread so much more, and its rows do not
_COPY = "the share of runs that repeat an earlier one"
_SURELY_COPIED = 8  # wording: a standard score
MANY_MINOR = 10  # wording: so many runs that die out do not all go missing by chance
_DIES = "the share of runs that die out early"
_DISTANCE = "a run's distance from the usual path"


@dataclass(frozen=True)
class Comparison:
    p_value: float
    strength: float
    """The largest standard score of the scores' location."""
    detectable: Floats
    """By direction, in its own units."""
    seen: str
    fault: str = ""
    """The summary that is furthest off."""
    is_not_a_rate: bool = False
    """Whether that summary failed, and is one that no wrong rate explains."""
    only_major: bool = False
    """Whether no run is minor, though many should be."""


def compare_runs(
    reference: ReferenceRuns, model: PathModel, allowed: Floats, level: float
) -> Comparison:
    runs = len(reference.panel.given)
    copies = int(np.clip(reference.affordable(_ENOUGH_RUNS) // runs, FEWEST_COPIES, _MOST_COPIES))
    labels, count = [*model.features.series.labels, _DISTANCE, _DIES, _COPY], len(model.at)
    scores, summaries = TwoSample(count, runs), TwoSample(len(labels), runs)
    is_loose, minor = is_approximate(reference), []
    for block in np.array_split(np.arange(runs), -(-runs // _BLOCK)):
        own, plain = _sets(reference, model, block, copies)
        if is_loose:
            scores.add_shifts(block, own, MartingaleDifferences.among(own).allowing(allowed))
        else:
            scores.add(block, own, own.clip(-_CLIP, _CLIP))
        centred = plain - plain.mean(axis=-1, keepdims=True) * reference.differ
        summaries.add(block, plain, set_ranks(centred))
        minor.append(plain[:, -2, :2])
    share = 1.0 if is_loose else _SCORES_SHARE
    p_value, rest = scores.evidence.p_value(level * share) / share, 1.0
    if not is_loose:
        rest = summaries.evidence.p_value(level * (1 - share)) / (1 - share)
    strength = float(np.abs(scores.evidence.z[:count]).max())
    worst = int(summaries.strengths.argmax())
    if summaries.evidence.z[labels.index(_COPY)] > _SURELY_COPIED:  # that skews all the others
        worst = labels.index(_COPY)
    if labels[worst] == _COPY and min(p_value, rest) <= level and not _lacks_variety(reference):
        worst = int(summaries.strengths[: len(labels) - 1].argmax())
    fault = f"{labels[worst]} {summaries.fault(worst)}"
    if labels[worst] == _COPY:
        fault = "runs repeat earlier ones more than chance allows: a seed is shared"
    is_rougher = ROUGHNESS in labels[worst] and summaries.strengths[worst] > strength
    ours, theirs = np.concatenate(minor).sum(axis=0)
    needed = scores.evidence.minimum_detectable_effect(level * share / (2 * count))[:count]
    return Comparison(
        min(p_value, rest, 1.0),
        strength,
        _detectable(reference, model, needed / runs * (copies + 1) / copies),
        f"each run set among {copies} of the reference",
        fault,
        bool(rest <= level and (labels[worst] == _COPY or is_rougher)),
        bool(not ours and theirs >= MANY_MINOR),
    )


def _lacks_variety(reference: ReferenceRuns) -> bool:
    """Whether clearly fewer of the runs differ than of as many reference runs.

    Runs with few possible values repeat by chance. A wrong rate then makes them more like one
    another than like the reference, though no seed is shared.
    """
    runs, panel = np.arange(min(len(reference.panel.given), _BLOCK)), reference.panel
    ours, theirs = (
        len({each.tobytes() for each in paths + 0.0})
        for paths in (panel.values[runs], reference.draw(runs, panel.alike))
    )
    return ours < theirs - min(theirs, len(runs) - theirs) / 2


def _sets(
    reference: ReferenceRuns, model: PathModel, runs: Ints, copies: int
) -> tuple[Floats, Floats]:
    """Scores and summaries, each `(runs, statistics, 1 + copies)` with the observed run first."""
    panel, count = reference.panel, len(model.at)

    def describe(paths: Floats) -> Floats:
        white = model.standardised(paths)
        firsts = [panel.first_with.get(each.tobytes(), np.inf) for each in paths + 0.0]
        summaries = model.features.series.summaries(paths)
        return np.column_stack([white, summaries, model.features.is_minor(paths), firsts])

    drawn = reference.draw(
        np.tile(runs, copies), lambda each: describe(panel.alike(each)), model.at
    )
    rows = np.concatenate([describe(panel.values[runs]), drawn]).reshape(copies + 1, len(runs), -1)
    white, plain = np.split(rows[..., :-2], [len(model.weights)], axis=-1)
    white = white - white.mean(axis=0) * reference.differ
    whole = np.linalg.norm(white, axis=-1), rows[..., -2], rows[..., -1] < runs
    found = np.concatenate([white @ model.weights, plain, np.stack(whole, axis=-1)], axis=-1)
    # Equal runs must tie, though the last bits of a matrix product depend on a row's place in it.
    sets = found.astype(np.float32).astype(float).transpose(1, 2, 0)
    return sets[:, :count], sets[:, count:]


def _detectable(reference: ReferenceRuns, model: PathModel, needed: Floats) -> Floats:
    """From the shift that each score needs in one run."""
    own = np.array([model.ends[k, :, :, k] for k in range(len(model.at))])
    own = own - own.mean(axis=1, keepdims=True) * reference.differ
    if not is_approximate(reference):
        own = own.clip(-_CLIP, _CLIP)
        needed = np.where(needed <= _MOST_SHIFT, needed, np.inf)
    return effects(model, needed, (own[:, 1] - own[:, 0]).mean(axis=1) / 2)


def effects(model: PathModel, needed: Floats, shifts: Floats) -> Floats:
    """The moves that shift each score by `needed`, if its step surely shifts it by `shifts`."""
    sure = shifts - model.noise
    return np.where(sure > 2 * model.noise, needed * model.steps / sure.clip(1e-300), np.inf)


def looks_swept(reference: ReferenceRuns, model: PathModel) -> bool:
    """Whether the runs lie around the model's and far apart, though each is as smooth as those.

    A wrong rate spreads the scores too, so `model` should be the one that is nearest to the data.
    """
    runs = np.arange(min(len(reference.panel.given), _BLOCK))
    scores, plain = _sets(reference, model, runs, FEWEST_COPIES)
    rough = [at for at, each in enumerate(model.features.series.labels) if ROUGHNESS in each]
    roughness = plain[:, rough]
    (low, middle, high), (least, _, most) = (
        np.quantile(each, [0.1, 0.5, 0.9], axis=0) for each in (scores[..., 0], scores[..., 1])
    )
    is_wide = (high - low > _WIDER * (most - least)) & (most > least)
    ours, theirs = np.median(roughness[..., 0], axis=0), np.median(roughness[..., 1], axis=0)
    is_around = np.abs(middle) < (high - low) + 1e-300
    return bool(is_wide.any() and is_around.all() and (ours <= _ROUGHER * theirs).all())
