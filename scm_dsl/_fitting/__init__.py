"""From a model and a case series to a likelihood, and to a posterior sample.

cases        the data, as a row for each time and a column for each observation
problem      a model with its options and its data
likelihood/  from the particle filter, or from the ODE
mcmc/        finds a start, warms up and draws, on threads or on a cluster
convergence  what ArviZ says of the chains, and what to do about it
posterior    the draws by name, and their file
forecasts    runs that each take one draw
"""
