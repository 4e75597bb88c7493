# SIR with waning immunity, so that the disease settles at an endemic level. Time is in days.
model sirs

param beta = 0.28, gamma = 0.14
param omega = 0.02  # 1/omega is the mean duration of immunity
init S = 990, I = 10, R = 0
let N = S + I + R

infection: S + I -> I + I @ beta*I/N
recovery:  I -> R         @ gamma
waning:    R -> S         @ omega

time 0 to 200 step 1
