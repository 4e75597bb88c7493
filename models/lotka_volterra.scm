# Prey x and predators y, with the values of Hale and Jewell's benchmark.
#   dx/dt = alpha*x - beta*x*y
#   dy/dt = delta*x*y - gamma*y
model lotka_volterra

param alpha = 0.2, beta = 0.0005, delta = 0.0005, gamma = 0.1
init x = 500, y = 500

prey_birth:     x -> 2 x         @ alpha
predation:      x + y -> y       @ beta
predator_birth: x + y -> x + 2 y @ delta
predator_death: y ->             @ gamma

time 0 to 100 step 1
