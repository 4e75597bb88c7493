"""What a correct simulator would have made of single steps, each begun at an observed row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scm_dsl._base.wording import counted
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.data.case import EXACT, Case
from scm_dsl._verification.reference import chain_binomial
from scm_dsl._verification.reference.draws import Random

Sampler = Callable[[Ints, int], np.ndarray]
"""From rows and a number of draws to the next states, `(rows, draws, compartments)`."""

_DRAWS = (31, 5e6), (15, 4e7), (7, 4e8), (3, np.inf)  # cost: draws, and the most that one may cost
_PER_COUNT = 10.0  # cost: that of handling a count, where a firing in a tiny network is 1
_REACTIONS_PER_UNIT, _MOST_REACTIONS = 8, 64  # cost: a firing's grows with the reactions, so far


@dataclass(frozen=True)
class StepDraws:
    """Some steps, and how to make draws of each."""

    rows: Ints
    sampler: Sampler
    draws: int

    def __str__(self) -> str:
        return f"{counted(len(self.rows), 'step')}, each set among {self.draws} draws"


def fresh_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**62))


def affordable_draws(case: Case) -> int:
    """How many draws to make of each step. With `n`, a share `1/(n + 1)` of the data is lost."""
    cost = _PER_COUNT * case.paths.states.size
    if not case.method.discrete_time:
        reactions = min(len(case.kinetics.names), _MOST_REACTIONS)
        cost += case.firings * (1 + reactions / _REACTIONS_PER_UNIT)
    return next((draws for draws, most in _DRAWS if cost <= most), _DRAWS[-1][0])


def restarts(case: Case, purpose: str, by: tuple[Method, float] | None = None) -> Sampler:
    """Draws from the engine: `by` a method and step, or else of the chain that the data claims."""
    random, times, firsts = case.random(purpose), case.paths.times, case.first_rows
    is_own = case.method.discrete_time or case.against_leaps
    method, dt = by or ((case.method, case.dt) if is_own else (EXACT, None))

    def draw(rows: Ints, draws: int) -> np.ndarray:
        result: np.ndarray = case.engine.restart(
            states=case.paths.states[rows].astype(np.int64),
            starts=times[rows],
            ends=times[rows + 1],
            draws=draws,
            seed=fresh_seed(random),
            method=method.name,
            dt=dt,
            params=case.model.overrides["params"],
            changing=_columns(case, case.network.changing_parameters, rows),
            drawn=_columns(case, case.network.drawn_parameters, firsts[case.paths.run_of[rows]]),
        )
        return result

    return draw


def _columns(case: Case, names: tuple[str, ...], rows: Ints) -> Floats | None:
    if not names:
        return None
    values = case.values(rows)
    return np.column_stack([np.broadcast_to(values[name], len(rows)) for name in names])


def binomial_steps(case: Case, purpose: str) -> Sampler:
    """Draws of one step of the chain binomial, with no engine."""
    random = case.random(purpose)

    def draw(rows: Ints, draws: int) -> np.ndarray:
        after, _ = binomial_outcomes(case, rows, draws, random)
        return after.reshape(len(rows), draws, -1)

    return draw


def binomial_outcomes(case: Case, rows: Ints, draws: int, random: Random) -> tuple[Floats, Floats]:
    """The counts and the varying parameters after the step, with `draws` rows for each."""
    schedule, dt, states, times = case.schedule, case.dt, case.paths.states, case.paths.times
    assert dt is not None
    expected = dt * case.kinetics.propensities(states[rows], case.values(rows))
    after = chain_binomial.step(case.kinetics, states[rows], expected, random, draws)
    each = np.repeat(rows, draws)
    changing = case.changing[each]
    if schedule.sets_counts or case.shows_changes:
        were = schedule.tests(states[each], changing, times[each])
        schedule.apply(after, changing, were, times[each], times[each + 1], dt, random)
    return after.round(), changing
