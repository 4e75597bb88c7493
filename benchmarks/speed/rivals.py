"""Each peer, driven the quickest way that we know.

A maker does all the setting up, and returns `run(runs, seed)`. That gives a function of no
arguments which returns the `(runs, times, compartments)` array, so that conversion is not timed.
"""

import os
import sysconfig

import numpy as np


def ours(case, **options):
    model, times = case.model, case.times
    for runs in (1, 64):  # a few runs have a kernel of their own
        model.simulate(runs=runs, times=[0], **options)

    def run(runs, seed):
        result = model.simulate(runs=runs, seed=seed, times=times, **{"threads": 1, **options})
        return lambda: result.states

    return run


def rebop_core(case):
    """The compiled object behind rebop's public call, without the xarray wrapping."""
    import rebop

    system = rebop.Gillespie()
    for rate, left, right in case.reactions:
        system.add_reaction(rate, left, right)
    core = system.gillespie
    core.set_init(case.init)
    # Its default is dense for all these models, which is from 2 to 40 times slower on the larger.
    options = {"params": {}, "sparse": len(case.init) > 4}

    def run(runs, seed):
        seeds = np.random.default_rng(seed).integers(2**63, size=runs).tolist()
        found = [core.run(case.until, case.until, seed=each, **options)[1] for each in seeds]
        return lambda: np.array([[each[name] for name in case.init] for each in found]).mT

    return run


def bngsim(case):
    import bngsim

    builder = bngsim.ModelBuilder()
    for name, count in case.init.items():
        builder.add_species(name, count)
    for index, (rate, left, right) in enumerate(case.reactions):
        if isinstance(rate, str):
            builder.add_reaction(left, right, law=rate)
        else:
            # With a bare number in place of a parameter, it is from 5 to 50 times slower.
            builder.add_parameter(f"k{index}", rate)
            builder.add_reaction(left, right, rate=f"k{index}")
    simulator = bngsim.Simulator(builder.build(), method="ssa")

    def run(runs, seed):
        found = simulator.run_replicates(runs, (0, case.until), case.until + 1, seed=seed)
        return lambda: np.array([each.species for each in found])

    return run


def _gillespy_model(case):
    import gillespy2

    model = gillespy2.Model(name="benchmark")
    for name, count in case.init.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count))
    for index, (rate, *sides) in enumerate(case.reactions):
        left, right = ({name: side.count(name) for name in side} for side in sides)
        model.add_parameter(gillespy2.Parameter(name=f"k{index}", expression=rate))
        model.add_reaction(
            gillespy2.Reaction(name=f"r{index}", reactants=left, products=right, rate=f"k{index}")
        )
    model.timespan(case.times)
    return model


def gillespy(case):
    """Its C++ solver, which needs a compiler, and SCons on the path."""
    import gillespy2

    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    solver = gillespy2.SSACSolver(model=_gillespy_model(case))

    def run(runs, seed):
        found = solver.run(number_of_trajectories=runs, seed=seed + 1)
        return lambda: np.array([[each[name] for name in case.init] for each in found]).mT

    return run


def libroadrunner(case):
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("cell", 1.0, False)
    for name, count in case.init.items():
        runner.addSpecies(name, "cell", initAmount=count, forceRegenerate=False)
    for index, (rate, left, right) in enumerate(case.reactions):
        runner.addReaction(f"r{index}", left, right, " * ".join([repr(rate), *left]), False)
    runner.regenerateModel()
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(case.init)

    def run(runs, seed):
        runner.integrator.seed = seed + 1
        found = []
        for _ in range(runs):
            runner.reset()
            found.append(np.array(runner.simulate(0, case.until, case.until + 1)))
        return lambda: np.array(found)

    return run


PEERS = {
    "rebop core": rebop_core,
    "bngsim": bngsim,
    "libRoadRunner": libroadrunner,
    "GillesPy2 C++": gillespy,
}
