"""The zoo's faults in draws, repeats, transfers and stops, in a simulator of plain NumPy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import scm_dsl
from benchmarks.zoo.cases import Case

TEXT = """\
param beta = Uniform(0.3, 0.5), gamma = 0.2
init I = Poisson(10), S = 500 - I(0), R = 0, V = 0
infection: S + I -> 2 I @ beta/500
recovery: I -> R @ gamma
every 10: S -> V by Binomial(S, 0.4)
every 4: beta = beta*exp(Normal(0, 0.1))
stop when I <= 3
time 0 to 40 step 1
"""


@dataclass(frozen=True)
class Campaigns:
    """The model above, with a field for each thing that may be got wrong."""

    method: str
    dt: float | None
    shows_beta: bool
    seeds: object = lambda random, runs: random.poisson(10, runs)
    betas: tuple = (0.3, 0.5)
    share: float = 0.4
    missed: int | None = None
    step: float = 0.1
    floor: int = 3
    recovery: float = 1.0

    def __call__(self, *, times, runs, seed, params, init):
        random = np.random.default_rng(seed)
        i, beta = self.seeds(random, runs), random.uniform(*self.betas, runs)
        state = np.array([i, 500 - i, 0 * i, 0 * i], float)
        rows = [[*state.copy(), beta]]
        for day in range(1, int(times[-1]) + 1):
            self._day(random, state, beta, params["gamma"] * self.recovery)
            live = state[0] > self.floor
            if self.dt and self.method == "binomial":  # a step's events come before its stop
                live = rows[-1][0] > self.floor
            if day % 10 == 0 and day != self.missed:
                s = state[1]
                ode = self.method == "ode"
                moved = live * (
                    s * self.share if ode else random.binomial(s.astype(int), self.share)
                )
                state[[1, 3]] += -moved, moved
            if day % 4 == 0 and self.method != "ode":
                beta = beta * np.exp(live * random.normal(0, self.step, runs))
            rows.append([*state.copy(), beta])
        names = ["I", "S", "R", "V", *["beta"] * self.shows_beta]
        return dict(zip(names, np.transpose(rows, (1, 2, 0)), strict=False))

    def _day(self, random, state, beta, gamma):
        i, s, r, _ = state
        left = np.ones(len(i))
        while (going := (left > 1e-9) & (i > self.floor)).any():
            force = beta * i / 500
            if self.method == "gillespie":
                total = force * s + gamma * i
                left -= random.exponential(size=len(i)) / np.where(going, total, 1)
                going &= left > 0
                infected = random.random(len(i)) * total < force * s
                recovered = ~infected
            else:
                left -= self.dt
                infected, recovered = (
                    self._firings(random, s, force),
                    self._firings(random, i, gamma),
                )
            s -= going * infected
            i += going * (1.0 * infected - recovered)
            r += going * recovered

    def _firings(self, random, counts, hazard):
        if self.method == "binomial":
            return random.binomial(counts.astype(int), -np.expm1(-hazard * self.dt))
        mean = counts * hazard * self.dt
        return mean if self.method == "ode" else np.minimum(random.poisson(mean), counts)


@dataclass(frozen=True)
class EventSetting:
    method: str = "gillespie"
    dt: float | None = None
    shows_beta: bool = True
    system = None

    @property
    def name(self):
        return f"campaigns, {self.method}{'' if self.shows_beta else ', counts only'}"

    @cached_property
    def model(self):
        return scm_dsl.parse(TEXT)

    def simulator(self, **fault):
        return replace(Campaigns(self.method, self.dt, self.shows_beta), **fault)


EXACT, HIDDEN = EventSetting(), EventSetting(shows_beta=False)
STEPS, LEAPS, EULER = (
    EventSetting("binomial", 1),
    EventSetting("tau", 0.1),
    EventSetting("ode", 0.125),
)
RANDOM = EXACT, STEPS, LEAPS


def faulty(name, says, settings, **fault):
    return [Case(each, name, each.simulator(**fault), says) for each in settings]


def always_ten(_, runs):
    return np.full(runs, 10)


def too_many(random, runs):
    return random.poisson(11, runs)


CASES = [
    *faulty("a share of 0.36 for 0.4", "line 5", (*RANDOM, HIDDEN), share=0.36),
    *faulty("a share of 0.36 for 0.4", "(?s:.*)line 5", [EULER], share=0.36),
    *faulty("the second pulse is missed", "line 5", (*RANDOM, HIDDEN), missed=20),
    *faulty("the second pulse is missed", "(?s:.*)line 5", [EULER], missed=20),
    *faulty("10 for `Poisson(10)`", "too little.*line 2", (EXACT, HIDDEN, EULER), seeds=always_ten),
    *faulty("`Poisson(11)` for `Poisson(10)`", "I averages.*line 2", [STEPS], seeds=too_many),
    *faulty("`beta` drawn too widely", "beta varies too much.*line 1", [EXACT], betas=(0.27, 0.53)),
    *faulty("`beta` drawn too widely", "(?s:.*)line 1", [HIDDEN], betas=(0.1, 0.7)),
    *faulty("a walk's step of 0.12 for 0.1", "line 6.*too much", RANDOM, step=0.12),
    *faulty("runs go on after the stop", "line 7", (*RANDOM, HIDDEN), floor=0),
    *faulty("runs stop early", "line 7", (*RANDOM, HIDDEN), floor=5),
    *faulty("runs stop early", "(?s:.*)line 7", [EULER], floor=5),
    *faulty("recovery 10% fast", "recovery", (EXACT, STEPS, HIDDEN), recovery=1.1),
]
TWINS = [Case(each, "none", each.simulator()) for each in (*RANDOM, HIDDEN, EULER)]
