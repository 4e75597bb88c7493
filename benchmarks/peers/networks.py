"""Other simulators as callables that `verify` takes.

Each is given `reactions(params, init)`, a list of (reactants, products, constant), where a reaction
fires at its constant times the falling factorial of each reactant: `k*P*(P - 1)` for `2 P`. That is
the convention of rebop and GillesPy2. All three need evenly spaced times from 0.
"""

from collections import Counter

import numpy as np


def with_rebop(reactions):
    import rebop

    def simulate(*, times, runs, seed, params, init):
        system = rebop.Gillespie()
        for reactants, products, constant in reactions(params, init):
            system.add_reaction(constant, reactants, products)
        start, rng = {name: int(n) for name, n in init.items()}, np.random.default_rng(seed)
        return [system.run(start, times[-1], len(times) - 1, rng=rng) for _ in range(runs)]

    return simulate


def with_gillespy2(reactions, solver="SSACSolver"):
    import gillespy2

    def simulate(*, times, runs, seed, params, init):
        model = gillespy2.Model()
        model.add_species(
            [gillespy2.Species(name, int(n), mode="discrete") for name, n in init.items()]
        )
        for at, (reactants, products, constant) in enumerate(reactions(params, init)):
            model.add_parameter(gillespy2.Parameter(f"k{at}", repr(float(constant))))
            left, right = dict(Counter(reactants)), dict(Counter(products))
            model.add_reaction(gillespy2.Reaction(f"r{at}", left, right, rate=f"k{at}"))
        model.timespan(gillespy2.TimeSpan(times))
        engine = getattr(gillespy2, solver)(model=model)
        return model.run(solver=engine, number_of_trajectories=runs, seed=1 + seed % (2**31 - 2))

    return simulate


def with_roadrunner(reactions):
    import antimony
    import roadrunner

    def simulate(*, times, runs, seed, params, init):
        lines = [f"species {name} = {n}" for name, n in init.items()]
        for reactants, products, constant in reactions(params, init):
            factors = [
                f"({name} - {reactants[:at].count(name)})" for at, name in enumerate(reactants)
            ]
            law = " * ".join([repr(float(constant)), *factors])
            lines.append(f"{' + '.join(reactants)} => {' + '.join(products)}; {law}")
        antimony.loadAntimonyString("\n".join(lines))
        runner = roadrunner.RoadRunner(antimony.getSBMLString())
        runner.integrator = "gillespie"
        runner.integrator.seed = seed % 2**31
        runner.integrator.variable_step_size = False
        paths = []
        for _ in range(runs):
            runner.reset()
            paths.append(np.array(runner.simulate(0, times[-1], len(times), list(init))))
        return paths

    return simulate
