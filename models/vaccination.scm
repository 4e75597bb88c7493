# SIR with pulse vaccination twice a year, births and imported cases. Time is in days.
model vaccination

param beta = 0.3, gamma = 0.1
param mu = 1/3650       # the rate of births and of deaths, as in a herd that lives ten years
param imports = 0.005   # infectious contacts a day from outside
param coverage = 0.2    # the chance that one campaign reaches a susceptible

init S = 1000, I = 5, R = 995, V = 0
let N = S + I + R + V

infection: S -> I          @ (beta*I + imports)/N
recovery:  I -> R          @ gamma
birth:     -> S            @ mu*N
death:     (S, I, R, V) -> @ mu

every 180 from 30: S -> V by Binomial(S, coverage)

time 0 to 1080 step 10
