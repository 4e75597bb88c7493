parameter k = 1
init S = 990, I = 10, R = 0;
gamma = 0.14
k, S + I --> 2I
S + I => 2 I; k*S*I
I <=> R @ 1, 2
N <- S + I + R
// a comment
let a = 1 if S > 0 else 0
let b = S > 0 && I > 0
let c = ln(2) + ifelse(S > 0, 1, 0)
let d = S % 7
at 5: S += 1
I -> R; gamma
