init S = 1, 感染 = 1
let a = S
      + 1
let b = (S + 1]
let c = S + 1)
let d = S +
let e = "S
	S ->	感染 @ 速度
model two words
let long = S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + missing + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S + S
