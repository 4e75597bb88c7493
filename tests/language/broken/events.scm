# Repeats, transfers, stops and groups.
dim age = 1..3
param k = 1
time 0 to 100
init S = 990, I = 10, V = 0, A[age] = 5
every 7 days: k = 2
every 2 weeks: k = 2
every week: k = 2
every 7 from 0 to 70: k = 2
every 7 if I > 0: k = 2
every 0: k = 2
every I: k = 2
every 7 until 5: k = 2
each 7: S -> V by 1
at 5, 10: k = 2
when t %% 7 == 0: k = 2
when mod(t, 7) == 3: k = 2
at 5: S -> V @ 0.4
at 5: S -> V
at 5: S <-> V by 1
at 5: S -> V by -1
at 5: S -> k by 1
at 5: S -> V by 10, S = 0
at 5: S -> V by Normal(10, 1)
at 5: A -> V by 1
at 5: A[a in age] -> A[a + 1] by A[a]
at 5: (S, I) -> V by 1
S -> V by 10
stop if I == 0
stop at 100
stop when I
stop when I == 0: k = 2
when I == 0: stop
stop when V == 0
S -> (I, V) @ k
(S, I) -> (V, V, V) @ k
(S, S) -> @ k
