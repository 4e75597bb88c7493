# SIR with a lockdown that starts when prevalence is high and ends when it is low. Time is in days.
model lockdown

param beta = 0.35, gamma = 0.14
param reduction = 0.7       # the share of contacts that a lockdown prevents
param high = 150, low = 30  # the numbers infected at which it starts and ends
param locked = 0            # 1 during a lockdown: the events below set it

init S = 1990, I = 10, R = 0
let N = S + I + R

infection: S + I -> I + I @ beta*(1 - reduction*locked)*I/N
recovery:  I -> R         @ gamma

# Each fires whenever its test turns from false to true, so there can be several lockdowns.
when I >= high: locked = 1
when I <= low:  locked = 0

time 0 to 200 step 1
