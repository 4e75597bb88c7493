# Random draws, as other tools spell them and where they cannot stand.
init S = 990, I = rpois(1, 10), R = 0, V = 1000 - I
param gamma = 0.1, n = 10, p = 0.5
param a = rbinom(1, n, p), b = rand(Poisson(3)), c = rand()
param d = NegBinomial(3, 2), e = gamma(2, 3), f = normal_rng(0, 1)
param g = Gamma(2, 3), h = Gamma(shape = 2), i = Exponential(rate = 1, mean = 1)
param j = Poisson(lambda = 3), k = Binomial(n, prob = p), l = Uniform(min = 0, max = 1)
param m = NegativeBinomial(size = 2, prob = p), o = LogNormal(mean = 1, sd = 2)
param q = Binomial(n, 40), r = Normal(0, -1), s = Binomial(10.5, p), u = Poisson(1, 3)
param v = Normal(sd = 1, 0), w = Normal(0, mean = 1), x = rgammawn(0.1, 1)
param y ~ Normal(0, 1)
param z = np.random.poisson(3)
S -> I @ gamma*Gamma(mean = 1, sd = 0.1)
at Uniform(0, 10): S = 0
let N = S + I + R, lost = 1 - S/S(0)
init A = N, B = C(0), C = B(0), D = I(5), E = 100*t
when if(S = 1, 1, 0) > 0: S = 0
