"""Drawing from the posterior.

priors    their densities, and the unbounded scale on which chains move
chain     particle marginal Metropolis-Hastings
workers   run its tasks on threads or on a cluster
search    finds each chain's start
tuning    chooses the number of particles, and adapts the proposal
sampling  all of these, in order
"""
