param beta = 0.3, µ = 0.01, t = 1
param beta = 0.4, μ = 0.02
param not = 1
param R₀ = 2
param alone
param p = q, q = r, r = p
init S = 10, I = 1, J = S
let x = x + 1
let y = β + Beta + time + nothing_like_it
let z = beta(t) + R0 + S²
a: S -> beta @ 1
a: S -> Ø @ 1
