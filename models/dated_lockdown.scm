# SEIR with a lockdown that starts and eases on given dates. Time is in days.
model dated_lockdown
calendar 2020-03-01

param beta = 0.5
param sigma = 0.25            # 1/sigma is the mean latent period
param gamma = 0.2             # 1/gamma is the mean infectious period
param lockdown = 2020-03-23   # a date is the days since the calendar's, here 22

init S = 2980, E = 10, I = 10, R = 0
let N = S + E + I + R

# Contacts, as a share of the usual number.
let contact = steps(2020-03-01: 1, lockdown: 0.3, 2020-06-01: 0.45, 2020-07-04: 0.6)

infection: S -> E @ beta*contact*I/N
onset:     E -> I @ sigma
recovery:  I -> R @ gamma

time 2020-03-01 to 2020-09-30 step 1
