dim age = child, adult, senior
dim stage = 1..4
dim backwards = 5..1
dim twice = a, b, a
dim sized = 1..n
param n = 3, contact[age, age] = [[1, 2, 3], [4, 5], [6, 7, 8]], flat[age, age] = [1, 2, 3]
param scalar = [1, 2], one[child] = 1, nowhere[region] = 1
init S[age] = 10, E[stage] = 0, X[age, stage] = 0
let N = S + S[adolt] + S[a] + E[5] + X[child]
let M[a in age] = a + S[a + 1] + contact(a, a)
next[k in stage]: E[k] -> E[k + 1] @ 1
swap[a in age, k in stage]: X[k, a] -> @ 1
some[k in stage if k < n]: E[k] -> @ 1
same[n in stage]: E[n] -> @ n
all[age]: S[age] -> @ 1
free: E[k] -> @ 1
