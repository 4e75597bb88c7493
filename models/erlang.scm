# SEIR whose latent period is Erlang distributed. Passing through four stages, each four times as
# fast, keeps the mean at 1/sigma and halves the standard deviation. Time is in days.
model erlang

dim stage = 1..4

param beta = 0.35, sigma = 0.2, gamma = 0.14
init S = 990, E[stage] = 0, I = 10, R = 0
let N = S + sum(E) + I + R

infection:                     S -> E[1]        @ beta*I/N
progress[k in stage if k < 4]: E[k] -> E[k + 1] @ 4*sigma
onset:                         E[4] -> I        @ 4*sigma
recovery:                      I -> R           @ gamma

time 0 to 150 step 1
