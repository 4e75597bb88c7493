"""The zoo: faults that modellers make, each beside a twin that differs only in being right."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import scm_dsl
from benchmarks.zoo.simulators import (
    Fault,
    System,
    chain_binomial,
    exact,
    in_two_workers,
    scaled,
    tau_leaping,
)

TEXTS = {
    System.SIR: """
        param beta = {beta}, gamma = {gamma}
        init S = {S}, I = {I}, R = 0
        let N = S + I + R
        infection: S + I -> 2 I @ beta/N
        recovery: I -> R @ gamma
    """,
    System.SEIRS: """
        param beta = 0.6, sigma = 0.3, gamma = 0.2, omega = 0.03, mu = 0.02
        init S = {S}, E = 0, I = {I}, R = 0
        let N = S + E + I + R
        infection: S -> E @ beta*I/N
        onset: E -> I @ sigma
        recovery: I -> R @ gamma
        waning: R -> S @ omega
        death: I -> @ mu
    """,
    System.PREY: """
        param alpha = 0.2, beta = {beta}, gamma = 0.1
        init x = {x}, y = {y}
        birth: x -> 2 x @ alpha
        predation: x + y -> 2 y @ beta
        death: y -> @ gamma
    """,
    System.DIMER: """
        param bind = {bind}, split = {split}
        init P = {P}, D = 0
        binding: 2 P -> D @ bind
        splitting: D -> 2 P @ split
    """,
}


@dataclass(frozen=True, eq=False)
class Setting:
    """A model, its numbers and its grid, and for an approximate method its step."""

    name: str
    system: System
    numbers: dict[str, float]
    until: int
    dt: float | None = None
    method: str = "gillespie"

    @cached_property
    def model(self):
        text = TEXTS[self.system].format(**self.numbers)
        return scm_dsl.parse(f"{text}\ntime 0 to {self.until} step 1\n")

    def simulator(self, fault=Fault.NONE, **variant):
        if self.method == "tau":
            return tau_leaping(self.system, self.dt, fault, **variant)
        if self.dt is None:
            return exact(self.system, fault)
        return chain_binomial(self.system, self.dt, fault)

    def stepped(self, dt):
        return replace(self, name=f"{self.name}, dt = {dt}", dt=dt, method="binomial")

    def leaping(self, dt=None):
        name = f"{self.name}, {f'leaps of {dt}' if dt else 'adaptive leaps'}"
        return replace(self, name=name, dt=dt, method="tau")


@dataclass(frozen=True)
class Case:
    setting: Setting
    fault: str
    simulator: Callable
    says: str = ""
    """A pattern that starts in the first sentence of a right diagnosis, if the cause can show."""


SIR = Setting("SIR, 1,000", System.SIR, {"beta": 0.28, "gamma": 0.14, "S": 990, "I": 10}, 100)
SIR_20 = Setting("SIR, 20", System.SIR, {"beta": 0.5, "gamma": 0.2, "S": 18, "I": 2}, 30)
SEIRS = Setting("SEIRS, 1,000", System.SEIRS, {"S": 990, "I": 10}, 60)
SEIRS_30 = Setting("SEIRS, 30", System.SEIRS, {"S": 27, "I": 3}, 60)
PREY = Setting("Lotka–Volterra, 1,000", System.PREY, {"beta": 0.0005, "x": 500, "y": 500}, 50)
PREY_40 = Setting("Lotka–Volterra, 40", System.PREY, {"beta": 0.01, "x": 20, "y": 20}, 20)
DIMER = Setting("dimerisation, 300", System.DIMER, {"bind": 0.001, "split": 0.05, "P": 300}, 50)
DIMER_10 = Setting("dimerisation, 10", System.DIMER, {"bind": 0.05, "split": 0.2, "P": 10}, 30)
SIR_STEPS, SIR_20_STEPS = SIR.stepped(0.25), SIR_20.stepped(1)
SEIRS_STEPS, SEIRS_30_STEPS = SEIRS.stepped(1), SEIRS_30.stepped(1)
SIR_LARGE = Setting("SIR, 100,000", System.SIR, SIR.numbers | {"S": 99_000, "I": 1000}, 60)
LEAPS = (SIR_LARGE.leaping(0.1), SIR_LARGE.leaping(), SIR.leaping(0.1))

WAITS = "waits between events"


def switched(fault, name, says, *settings):
    return [Case(setting, name, setting.simulator(fault), says) for setting in settings]


def off(setting, name, says, **factors):
    return Case(setting, name, scaled(setting.simulator(), **factors), says)


CASES = [
    off(SIR, "infection 1% fast", "infection", beta=1.01),
    off(SIR, "recovery 1% fast", "recovery", gamma=1.01),
    off(SIR, "all rates 1% fast", "all rates", beta=1.01, gamma=1.01),
    off(SIR, "all rates 50% fast", "all rates", beta=1.5, gamma=1.5),
    off(SIR_20, "recovery 10% slow", "recovery", gamma=0.9),
    off(SEIRS, "onset 1% fast", "onset", sigma=1.01),
    off(SEIRS_30, "waning left out", "waning", omega=0),
    off(PREY, "predation 1% fast", "predation", beta=1.01),
    off(PREY_40, "all rates 5% slow", "all rates", alpha=0.95, beta=0.95, gamma=0.95),
    *switched(Fault.N_MINUS_ONE, "`N - 1` for `N`", "infection", SIR_20),
    *switched(Fault.N_FROZEN, "`N` ignores deaths", "infection", SEIRS, SEIRS_30),
    *switched(Fault.WANE_TO_E, "waning leads to `E`", "", SEIRS),
    *switched(Fault.STALE, "a stale propensity", "infection", SIR, SIR_20),
    *switched(Fault.NO_HALF, "no half for pairs", "binding", DIMER, DIMER_10),
    *switched(Fault.SELF_PAIRS, "`P^2` for `P*(P - 1)`", "binding", DIMER, DIMER_10),
    *switched(Fault.MEAN_WAIT, "every wait is its mean", WAITS, SIR, DIMER_10),
    *switched(Fault.UNIFORM_WAIT, "uniform waits", WAITS, PREY, SIR_20),
    *switched(Fault.ONE_DRAW, "one draw picks wait and reaction", "", SIR, PREY_40),
    *switched(
        Fault.LATE,
        "recorded one event late",
        "one event late",
        SIR,
        SEIRS_30,
        PREY,
        DIMER_10,
    ),
    *switched(Fault.RETRY_MINOR, "runs with no infection redrawn", "", SIR_20),
    *(
        Case(
            each,
            "two workers share a seed",
            in_two_workers(each.simulator(), same_seed=True),
            "repeat",
        )
        for each in (SIR, DIMER_10)
    ),
    Case(SIR, "steps of 0.25, called exact", SIR_STEPS.simulator(), "(?s:.*)fixed-step"),
    *switched(
        Fault.INDEPENDENT_EXITS,
        "competing exits drawn independently",
        "",
        SEIRS_STEPS,
        SEIRS_30_STEPS,
    ),
    *switched(Fault.SEQUENTIAL, "sequential updates in a step", "", SIR_STEPS, SEIRS_30_STEPS),
    *switched(Fault.LINEAR_CHANCE, "`h*dt` for `1 - exp(-h*dt)`", "", SIR_STEPS),
    *switched(Fault.NORMAL_DRAWS, "normal draws for binomial", "", SIR_20_STEPS),
    *switched(Fault.ROUNDED_MEAN, "each leap is its mean, rounded", "varies too little", *LEAPS),
    *switched(Fault.TENFOLD_VARIANCE, "leaps of 10 times the variance", "varies too much", *LEAPS),
    *switched(Fault.DOUBLE_VARIANCE, "leaps of twice the variance", "varies too much", LEAPS[0]),
    *switched(Fault.HALF_VARIANCE, "leaps of half the variance", "varies too little", LEAPS[0]),
]

# A fault's twin is its setting's simulator with no switch on.
TWINS = [
    Case(setting, "none", in_two_workers(setting.simulator(), same_seed=False))
    for setting in dict.fromkeys(case.setting for case in CASES)
]
