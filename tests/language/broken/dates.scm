# Dates, in a model with a calendar.
calendar 2020-03-01
calendar 2020-03-02T12:00
calendar "2020-03-01"
param beta = 0.3, lockdown = 23/03/2020
init S = 990
time 2020-03-01 to 2020-12-31
at 2020-02-30: beta = 0.1
at 2020-03-23T25:00: beta = 0.1
at 2020-3-23: beta = 0.1
at 20200323: beta = 0.1
at 23 March 2020: beta = 0.1
at 2020-02-01: beta = 0.1
let contact = steps(1.3.2020: 1)
at 2020-04: beta = 0.1
at "2020-03-23": beta = 0.1
at as.Date("2020-03-23"): beta = 0.1
at Date(2020, 3, 23): beta = 0.1
at 2020-03-23: beta <- 0.1
