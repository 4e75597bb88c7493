# SIR in a ring of towns. People mix within their town, and move to its two neighbours.
# Time is in days.
model patches

dim patch = 1..4

param beta = 0.35, gamma = 0.14
param m = 0.01  # moves a day, for each person and each neighbour

init S[i in patch] = if(i == 1, 490, 500), I[i in patch] = if(i == 1, 10, 0), R[patch] = 0
let N[i in patch] = S[i] + I[i] + R[i]

infection[i in patch]: S[i] -> I[i] @ beta*I[i]/N[i]
recovery[i in patch]:  I[i] -> R[i] @ gamma

# `mod` closes the ring: the town after the last is the first.
move_S[i in patch]: S[i] <-> S[mod(i, size(patch)) + 1] @ m, m
move_I[i in patch]: I[i] <-> I[mod(i, size(patch)) + 1] @ m, m
move_R[i in patch]: R[i] <-> R[mod(i, size(patch)) + 1] @ m, m

time 0 to 120 step 1
