# SIR with deaths: recovery and death compete for each infected individual. Time is in days.
model sird

param beta = 0.28, gamma = 0.12
param mu = 0.02  # a share mu/(gamma + mu) of the infected die
init S = 990, I = 10, R = 0, D = 0
let N = S + I + R + D  # the starting population, so contacts with the dead are wasted

infection: S + I -> I + I @ beta*I/N
recovery:  I -> R         @ gamma
death:     I -> D         @ mu

time 0 to 100 step 1
