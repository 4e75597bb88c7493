"""The likelihood of some data, at given parameters.

densities  of the observations, in lanes
kernel     the bootstrap particle filter, inside the simulator's own driver
launch     one thread's calls of that kernel
filtering  a whole pass, on threads, and the paths that it leaves
ode        the same face for the ODE
"""

from scm_dsl._fitting.likelihood.filtering import ParticleFilter
from scm_dsl._fitting.likelihood.ode import OdeLikelihood
from scm_dsl._fitting.problem import Problem

Likelihood = ParticleFilter | OdeLikelihood


def likelihood_of(problem: Problem, particles: int, threads: int = 1) -> Likelihood:
    if problem.job.spec.method.stochastic:
        return ParticleFilter(problem, particles, threads)
    return OdeLikelihood(problem, particles)
