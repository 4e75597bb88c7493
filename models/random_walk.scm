# SIR whose transmission rate takes a random step each week. Time is in days.
model random_walk

param beta = 0.3, gamma = 0.14
param volatility = 0.15  # the standard deviation of one step in log(beta)

init S = 2000 - I(0), I = Poisson(10), R = 0
let N = S + I + R

infection: S -> I @ beta*I/N
recovery:  I -> R @ gamma

every 7: beta = beta*exp(Normal(0, volatility))
stop when I == 0

time 0 to 200 step 1
