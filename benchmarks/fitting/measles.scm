# Measles in one town, after He, Ionides and King (J. R. Soc. Interface 7:271, 2010).
# Run it as a chain binomial with dt = 1. It reads demography.csv, which is not bundled.
model measles
calendar 1949-12-30
time 0 to 5110 step 7

# London's estimates. Rates are per year.
param R0 = 56.8, amplitude = 0.554, alpha = 0.976, iota = 2.9, sigmaSE = 0.0878
param sigma = 28.9, gamma = 30.4, mu = 0.02, cohort = 0.557, rho = 0.488, psi = 0.116
param pop0 = 3389620, S_0 = 0.0297, E_0 = 5.17e-5, I_0 = 5.14e-5
param year = 365.25, noise = 1

init S = round(pop0*S_0), E = round(pop0*E_0), I = round(pop0*I_0)

let population = linear(csv("demography.csv", "population"))
let entrants = linear(csv("demography.csv", "entrants"))
let day = mod(t - 2, year)
let in_term = ((day >= 7 and day <= 100) or (day >= 115 and day <= 199)
               or (day >= 252 and day <= 300) or (day >= 308 and day <= 356))
let season = if(in_term, 1 + amplitude*0.2411/0.7589, 1 - amplitude)
let beta = R0*season*(1 - exp(-(gamma + mu)/year))

infection: S -> E @ noise*beta*(I + iota)^alpha/population
onset: E -> I @ sigma/year
recovery: I -> @ gamma/year
death: (S, E, I) -> @ mu/year
birth: -> S @ (1 - cohort)*entrants/year

every 1 from 0: noise = Gamma(mean = 1, sd = sigmaSE*sqrt(year))
every year from 253: -> S by Poisson(cohort*entrants)

observe cases ~ RoundedNormal(
    mean = rho*incidence(recovery),
    sd = sqrt(rho*incidence(recovery)*(1 - rho + psi^2*rho*incidence(recovery))))
