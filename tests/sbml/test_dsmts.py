"""The Discrete Stochastic Models Test Suite, from the folder in SCM_DSL_DSMTS; and models of our
own, with exact moments, for the constructs of its other cases.

A right simulator repeats a stray at any one point with a chance of about 4e-6, so it fails one of
the suite's 2,000 points in well under 1% of seeds.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import comb

from benchmarks.dsmts import Exact, cases, exact_for, judge, simulator_for
from scm_dsl import _sbml
from tests.sbml.common import from_antimony, libsbml, saved

FOLDER = os.environ.get("SCM_DSL_DSMTS")
ABSENT = pytest.param(None, marks=pytest.mark.skip(reason="SCM_DSL_DSMTS names no folder of cases"))
each_case = pytest.mark.parametrize(
    "case", (FOLDER and cases(Path(FOLDER))) or [ABSENT], ids=lambda case: case and case.stem
)
RUNS = 10_000
T = np.arange(51.0)


@pytest.mark.slow
@each_case
def test_the_suite(case):
    assert judge(simulator_for(case).simulate, exact_for(case), RUNS).repeats == 0


@each_case
def test_each_case_is_the_same_model_in_level_2(case, tmp_path):
    def essence(network):
        rates = [(each.changes, each.propensity) for each in network.reactions]
        events = [(each.timed, each.condition, each.assignments) for each in network.events]
        values = [(each.name, each.value) for each in (*network.compartments, *network.lets)]
        return rates, events, values

    for version in (1, 4):
        converted = saved(libsbml.readSBMLFromFile(str(case)), tmp_path, (2, version))
        assert essence(_sbml.load(converted).flat) == essence(_sbml.load(case).flat)


def birth_death(start, birth, death):
    growth = np.exp((birth - death) * T)
    variance = start * (birth + death) / (birth - death) * growth * (growth - 1)
    return {"X": (start * growth, np.sqrt(np.abs(variance)))}


def immigration_death(arrivals, death, batch=1, start=0, times=T):
    """Each batch is thinned binomially, and the batches are a Poisson process."""
    alive = np.exp(-death * times)
    mean = arrivals * batch * (1 - alive) / death
    variance = mean + arrivals * batch * (batch - 1) * (1 - alive**2) / (2 * death)
    return mean + start * alive, np.sqrt(variance + start * alive * (1 - alive))


def reset_at(time, count):
    after = immigration_death(1, 0.1, start=count, times=np.maximum(T - time, 0))
    return {"X": tuple(np.where(time <= T, after, immigration_death(1, 0.1)))}


def dimers(reset):
    """From the master equation, for 100 monomers that all come apart at time `reset`."""
    n = np.arange(51)
    generator = np.diag(0.001 * comb(100 - 2 * n, 2)[:-1], 1) + np.diag(0.01 * n[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    chances = np.array([expm(generator * (t - reset * (t >= reset)))[0] for t in T])
    mean = chances @ n
    sd = np.sqrt(chances @ n**2 - mean**2)
    return {"X": (mean, sd), "P": (100 - 2 * mean, 2 * sd)}


DEAD = 10 * T - immigration_death(10, 0.1)[0]  # Poisson, as the living are
AMOUNT = "substanceOnly species X, $Source, $Sink; Source = 0; Sink = 0\n"
OURS = {
    "concentration": (
        "compartment c = 2; species X in c = 50; X => 2 X; 0.1*X; X => ; 0.11*X",
        birth_death(100, 0.05, 0.055),
    ),
    "size_in_the_law": (
        AMOUNT + "compartment c = 0.5; X = 100; X => 2 X; c*0.1*X; X => Sink; c*0.11*X*0.5*2",
        birth_death(100, 0.05, 0.055) | {"Sink": (0 * T, 0 * T)},
    ),
    "boundary_source_and_plain_sink": (
        AMOUNT + "X = 0; D = 0; Source => X; 10; X => D; X/2/5",
        {"X": immigration_death(10, 0.1), "D": (DEAD, np.sqrt(DEAD))},
    ),
    "event_on_two_species": (
        AMOUNT + "X = 0; P = 100; 2 P => X; 0.001*P*(P - 1)/2; X => 2 P; 0.01*X\n"
        "at time >= 25: P = 100, X = 0",
        dimers(reset=25),
    ),
    "batches": (
        AMOUNT + "X = 0; Source => 100 X; 1; X => Sink; 4*X",
        {"X": immigration_death(1, 4, batch=100), "Source": (0 * T, 0 * T)},
    ),
    "event_between_outputs": (
        AMOUNT + "X = 0; => X; 1; X => ; 0.1*X; at time >= 22.5: X = 20",
        reset_at(22.5, 20),
    ),
    "event_on_an_output": (
        AMOUNT + "X = 0; => X; 1; X => ; 0.1*X; at time >= 25: X = 50",
        reset_at(25, 50),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
@pytest.mark.parametrize("name", OURS)
def test_our_own_cases(name, level, tmp_path):
    text, moments = OURS[name]
    simulator = simulator_for(from_antimony(text, tmp_path, level=level))
    assert judge(simulator.simulate, Exact(T, moments), RUNS).repeats == 0


def test_the_judge_fails_a_rate_that_is_two_percent_off(tmp_path):
    simulator = simulator_for(
        from_antimony(AMOUNT + "X = 0; => X; a; X => ; 0.1*X; a = 1", tmp_path)
    )
    exact = Exact(T, {"X": immigration_death(1, 0.1)})
    assert judge(simulator.simulate, exact, RUNS).repeats == 0
    assert judge(partial(simulator.simulate, params={"a": 1.02}), exact, RUNS).repeats > 0
