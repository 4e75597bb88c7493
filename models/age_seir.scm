# SEIR in three age groups that mix through a contact matrix. Time is in days.
model age_seir

dim age = child, adult, senior

# contact[a, b] is how many people of group b one person of group a meets in a day. The groups
# differ in size, so it is not symmetric. It could also come from a file: csv("contacts.csv").
param contact[age, age] = [[9.0, 6.0, 0.5],
                           [2.0, 7.0, 1.0],
                           [0.5, 3.0, 2.5]]
param q = 0.04      # the chance that one contact transmits
param sigma = 0.25  # 1/sigma is the mean latent period
param gamma = 0.2   # 1/gamma is the mean infectious period

init S[age] = [1000, 2990, 1000], E[age] = 0, I[age] = [0, 10, 0], R[age] = 0
let N[a in age] = S[a] + E[a] + I[a] + R[a]
let force[a in age] = q * sum(contact[a, b] * I[b] / N[b] for b in age)

infection[a in age]: S[a] -> E[a] @ force[a]
onset[a in age]:     E[a] -> I[a] @ sigma
recovery[a in age]:  I[a] -> R[a] @ gamma

time 0 to 150 step 1
