param beta = 0.3, gamma = 0.1, R0 = beta/gamma, start = 10
init I = 1
let N = I
let late = steps(30: 1, 10: 2)
let moving = steps(0: I, 10: 2)
let paired = linear(0, 1, 10, 2)
let moved = steps(0: 1, start: 2)
param seasonal = cos(t)
time 0 to 100 step 1
time 0 to start
at -1: I = 5
at I: I = 5
at t > 5: I = 5
when I: I = 5
when I = 5: I = 0
when I > 5: N = 0, t = 0
when I > 5: I = 0, I = 1
when I > 9: beta = 0, start = t
at 3: I = -1
at 4 I = 1
