# Independent mistakes of every stage come out together, and none gives rise to another.
param beta = 0.28 gamma = 0.14
init S = 990, I = 10, R = 0

infection: S + I -> 2 I @ beta*I/N
recovery:  I --> R @ gamma
waning:    R -> S @ omega*(1 + sin(t)
death:     I -> D @ gamma*rho
import:    I -> R @ gamma*I

time 100 to 0
