# SIRS with births, deaths and transmission that peaks each winter. Time is in days.
model seasonal_sirs

param beta0 = 0.3, amplitude = 0.3
param gamma = 0.15
param omega = 1/120   # immunity lasts four months
param mu = 1/(5*365)  # births and deaths, in a host that lives five years
param imported = 0.5  # infectious visitors at any time, who reseed the disease after a fade-out

init S = 1000, I = 50, R = 950
let N = S + I + R
let beta = beta0 * (1 + amplitude*cos(2*pi*t/365))

infection: S -> I @ beta*(I + imported)/N
recovery:  I -> R @ gamma
waning:    R -> S @ omega

birth:   -> S @ mu*N
death_S: S -> @ mu
death_I: I -> @ mu
death_R: R -> @ mu

time 0 to 730 step 5
