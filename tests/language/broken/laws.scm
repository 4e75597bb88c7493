# Observations and priors.
param beta = 0.3, gamma = 0.1, rho = 0.5, seeds = 5
init S = 990, I = 10, R = 0
infection: S -> I @ beta*I/1000
recovery: I -> R @ gamma
observe cases ~ rho*Poisson(incidence(infection))
observe noisy ~ Poisson(Gamma(mean = I, sd = 1))
observe both ~ Poisson(incidence(infection, recovery))
prior seeds ~ Poisson(5)
prior I ~ Uniform(1, 20)
prior beta ~ Uniform(0, 1), beta ~ Beta(2, 2)
