# Two monomers P bind to make a dimer P2, which falls apart again.
# The values are those of the Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson).
model dimerisation

param k1 = 0.001, k2 = 0.01
init P = 100, P2 = 0

binding:      2 P -> P2 @ k1  # for each pair, so it fires at k1*P*(P - 1)/2
dissociation: P2 -> 2 P @ k2

time 0 to 50 step 1
