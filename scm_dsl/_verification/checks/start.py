"""Each run's first row among starts that are drawn from the model alone. See `two_sample`.

The features are the random counts, and the random parameters that the data shows. The product of
each one's rank and the next's tests their dependence, such as one draw that is used twice.
"""

from collections.abc import Iterator

import numpy as np

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.checks import LINE_WEIGHT, Check, too_few_runs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import event_lines
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.e_process import EProcess, MartingaleDifferences
from scm_dsl._verification.inference.two_sample import TwoSample, ranks_in_sets, tolerance
from scm_dsl._verification.reference.draws import Random

_DRAWS = 31  # power: so many for each run keep 31/32 of the information
_MOST_NUMBERS, _FEWEST_RUNS = 2e7, 40  # cost: in all the draws; and the runs taken at any cost
_PAIRS_SHARE = 0.1  # power: of the level
_AS_STRONG = 0.7  # wording: a fault passes on to what is worked out from it, so the first is named


def run(case: Case, level: float) -> Iterator[Finding]:
    names, shown, random = _seen(case), case.shown.parameters, case.random("start")
    runs = min(case.paths.runs, int(_MOST_NUMBERS / _DRAWS / len(case.model.values)) + _FEWEST_RUNS)
    columns = dict(zip(case.kinetics.column, case.paths.states.T, strict=True)) | dict(shown)
    seen = np.column_stack([columns[name][case.first_rows] for name in names])
    is_exact = [case.method.stochastic and name not in shown for name in names]
    ties = np.where(is_exact, 0.0, [tolerance(each) for each in seen.T])
    single, pairs = TwoSample(len(names), runs), EProcess.start(len(names), runs)
    for block in case.blocks(np.arange(runs), _DRAWS):
        values = np.concatenate([seen[block, :, None], _draws(case, names, block, random)], -1)
        single.add(block, values, ranks := ranks_in_sets(values, ties))
        products = ranks * np.roll(ranks, -1, axis=1) * (len(names) > 1)
        pairs = pairs.after(block, MartingaleDifferences.among(products))
    alone, together = (
        evidence.p_value(level * share) / share
        for evidence, share in ((single.evidence, 1 - _PAIRS_SHARE), (pairs, _PAIRS_SHARE))
    )
    detail = f"{joined(names)} at the start, each run set among {_DRAWS} draws"
    if alone <= level:
        first = int((single.strengths >= _AS_STRONG * single.strengths.max()).argmax())
        detail = (
            f"at the start, {names[first]} {single.fault(first)}: {_origin(case, names[first])}"
        )
    elif together <= level:
        one, other = names[pairs.strongest], names[(pairs.strongest + 1) % len(names)]
        detail = (
            f"at the start, {one} and {other} do not go together as the model says, in which each"
            f" draw that is written is made once, and separately: {_origin(case, other)}"
        )
    yield Finding(detail, min(alone, together, 1.0), doubt=too_few_runs(case))


def _draws(case: Case, names: list[str], runs: Ints, random: Random) -> Floats:
    drawn = case.model.starts(len(runs) * _DRAWS, {}, random, stochastic=case.method.stochastic)
    every = [*case.kinetics.column, *case.schedule.varying]
    columns = dict(zip(every, np.hstack(drawn).T, strict=True))
    return np.stack([columns[name].reshape(len(runs), _DRAWS) for name in names], axis=1)


def _origin(case: Case, name: str) -> str:
    network, places = case.network, []
    if name in case.model.randomness.uses:
        line = next(x.line for x in (*network.parameters, *network.compartments) if x.name == name)
        places.append(f"line {line}")
    if name in case.model.set_at_start:
        places += [str(each) for each in event_lines(case) if name in each.targets]
    return f"check it against {joined(places)}"


def _random(case: Case) -> tuple[str, ...]:
    return case.model.random_at_start(stochastic=case.method.stochastic)


def _seen(case: Case) -> list[str]:
    return [x for x in _random(case) if x in case.kinetics.column or x in case.shown.parameters]


_NEEDS = {"a random count at the start, or a column for a random parameter": _seen}
CHECK = Check("start", run, _NEEDS, LINE_WEIGHT, overrules=True, concerns=_random)
