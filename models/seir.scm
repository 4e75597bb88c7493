# SIR with a latent period: the exposed are infected, but not yet infectious. Time is in days.
model seir

param beta = 0.28   # infectious contacts a day
param sigma = 0.25  # 1/sigma is the mean latent period
param gamma = 0.14  # 1/gamma is the mean infectious period
init S = 990, E = 0, I = 10, R = 0
let N = S + E + I + R

infection: S + I -> E + I @ beta*I/N
onset:     E -> I         @ sigma
recovery:  I -> R         @ gamma

time 0 to 200 step 1
