param k = 1
init x = 1, y = 1, z = 1
let n = x + y
x -> 2 x @ k*x
x + y -> 2 y @ k*x*y/n
2 x -> y @ k*x*(x - 1)/2
x + y -> 2 y @ k*(y + z)/n
x -> 0.5 y @ k
x -> 3 @ k
-> @ k
x <-> y @ k
x -> y @ totl: k
x -> y @ net: k
x -> y -> z @ k
x -> y
x + y @ k
x -> y @
