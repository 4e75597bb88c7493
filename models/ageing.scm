# A childhood infection in four age groups, whose members move up once a year. Time is in days.
model ageing

dim age = 1..4                       # under 5, 5 to 14, 15 to 44, and 45 and over
param width[age] = [5, 10, 30, 35]   # the years spent in each group

# contact[a, b] is how many people of group b one person of group a meets in a day.
param contact[age, age] = [[2.0, 2.0, 3.6, 1.4],
                           [1.0, 9.0, 4.5, 1.4],
                           [0.6, 1.5, 7.0, 2.8],
                           [0.2, 0.4, 2.4, 4.0]]
param q = 0.08          # the chance that one contact transmits
param gamma = 0.125     # 1/gamma is the mean infectious period
param imports = 0.0001  # the rate at which a susceptible is infected elsewhere

init S[age] = [180, 70, 50, 30], I[age] = [0, 5, 0, 0], R[age] = [70, 425, 1450, 1720]
let N[a in age] = S[a] + I[a] + R[a]
let force[a in age] = imports + q*sum(contact[a, b]*I[b]/N[b] for b in age)

infection[a in age]: S[a] -> I[a] @ force[a]
recovery[a in age]:  I[a] -> R[a] @ gamma

# Each year, one in `width` of a group moves up. A newborn replaces each who leaves the last group.
every 365:
    S[a in age] -> S[mod(a, 4) + 1] by Binomial(S[a], 1/width[a]),
    I[a in age if a < 4] -> I[a + 1] by Binomial(I[a], 1/width[a]),
    R[a in age if a < 4] -> R[a + 1] by Binomial(R[a], 1/width[a]),
    I[4] -> S[1] by Binomial(I[4], 1/width[4]),
    R[4] -> S[1] by Binomial(R[4], 1/width[4])

time 0 to 1825 step 25
