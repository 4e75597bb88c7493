"""One SIR model in six packages. Each function gives a package's own output, and how to read it.

docs/verification.md shows the same lines.
"""

import numpy as np

TEXT = """\
param beta = 0.3, gamma = 0.1
init S = 95, I = 5, R = 0
infection: S + I -> 2 I @ beta/100
recovery: I -> R @ gamma
time 0 to 40 step 1
"""


def eon(runs, seed, simulator="Gillespie_SIR"):
    import EoN
    import networkx

    graph, rng = networkx.complete_graph(100), np.random.default_rng(seed)
    run = getattr(EoN, simulator)
    return [run(graph, 0.003, 0.1, initial_infecteds=range(5), rng=rng) for _ in range(runs)], {}


def epydemix(runs, seed, dt=1.0):
    from epydemix import load_predefined_model
    from epydemix.population import Population

    sir = load_predefined_model("SIR", transmission_rate=0.3, recovery_rate=0.1)
    people = Population()
    people.add_population([100])
    people.add_contact_matrix(np.ones((1, 1)))
    sir.set_population(people)
    start = {"Susceptible": np.array([95]), "Infected": np.array([5]), "Recovered": np.array([0])}
    made = sir.run_simulations("2026-01-01", "2026-01-21", start, runs, dt=dt, rng=seed)
    columns = {f"{name}_total": name[0] for name in start}
    times = np.arange(1, 22)  # a date's row is the state at the end of that day
    options = {"columns": columns, "times": times, "method": "binomial", "dt": dt}
    return made.get_stacked_compartments(), options


def epipack(runs, seed):
    import epipack

    np.random.seed(seed)  # noqa: NPY002 (the only generator that it uses)
    sir = epipack.SIRModel(0.3, 0.1, initial_population_size=100)
    sir.set_initial_conditions({"S": 95, "I": 5})
    made = [sir.simulate(np.inf) for _ in range(runs)]
    return [{"time": t, **counts} for t, counts in made], {}


def smfsb(runs, seed, dt=None):
    import smfsb

    def rates(x, t):
        return np.array([0.3 * x[0] * x[1] / 100, 0.1 * x[1]])

    pre, post = [[1, 1, 0], [0, 1, 0]], [[0, 2, 0], [0, 0, 1]]
    net = smfsb.Spn(["S", "I", "R"], ["infection", "recovery"], pre, post, rates, [95, 5, 0])
    step, rng = net.step_euler(dt) if dt else net.step_gillespie(), np.random.default_rng(seed)
    made = [smfsb.sim_time_series(rng, net.m, 0, 40, 1, step) for _ in range(1 if dt else runs)]
    return np.array(made), {"method": "ode", "dt": dt} if dt else {}


def pygom(runs, seed):
    from pygom import common_models

    sir = common_models.SIR({"beta": 0.3, "gamma": 0.1, "N": 100})
    sir.initial_values = np.array([95, 5, 0]), np.float64(0)
    made = sir.solve_stochastic(np.arange(41.0), "direct", seed=seed, iteration=runs)
    return np.array([each.result.y for each in made]), {}


def copasi(runs, seed):
    import basico

    basico.new_model(name="SIR", quantity_unit="#")
    for name, count in {"S": 95, "I": 5, "R": 0}.items():
        basico.add_species(name, initial_concentration=count)
    for name, scheme, k in [("infection", "S + I -> 2 * I", 0.003), ("recovery", "I -> R", 0.1)]:
        basico.add_reaction(name, scheme)
        basico.set_reaction_parameters(f"({name}).k1", value=k)
    options = {"duration": 40, "intervals": 40, "method": "directMethod", "use_seed": True}
    return [basico.run_time_course(seed=seed * runs + i, **options) for i in range(runs)], {}
