"""From a model and a case series to a likelihood, and to a posterior sample.

cases        the data, as a row for each time and a column for each observation
problem      a model with its options and its data
densities    of the observations, in lanes
kernel       the bootstrap particle filter, inside the simulator's own driver
filtering    calls that kernel, on threads, and traces paths back through it
likelihood   one face for the filter and for the ODE's exact likelihood
priors       their densities, and the unbounded scale on which chains move
tuning       finds a chain's start, and the number of particles
chain        particle marginal Metropolis-Hastings
sampling     runs the chains on threads or on a cluster
posterior    the draws, and what ArviZ says of them
"""
