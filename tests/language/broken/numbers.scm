param a = 0,28
param b = 1 000
param c = 5%
param d = 2a
param e = 9^9^9^9, f = 1e999
param zero = 0, g = 1/zero, follows_g = 2*g
dim age = young, old
param h[age] = [0,5, 0,3]
param big[age] = [1,000]
init X = 10, Y = 5 - 7
X -> @ 0,5
X -> @ exp(0,5)
