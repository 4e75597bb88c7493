# The genetic oscillator of Vilar, Kueh, Barkai and Leibler (2002). Time is in hours.
# An activator A speeds up the transcription of its own gene and of a repressor R, which binds A
# into a complex C. One run has millions of events.
model vilar

param gamma_a = 1, theta_a = 50        # A binds to and leaves its own promoter
param gamma_r = 1, theta_r = 100       # A binds to and leaves the promoter of R
param alpha_a = 50, alpha_pa = 500     # transcription of A: promoter free, and bound
param alpha_r = 0.01, alpha_pr = 50    # transcription of R: promoter free, and bound
param beta_a = 50, beta_r = 5          # translation
param gamma_c = 2                      # A binds R
param delta_ma = 10, delta_mr = 0.5    # decay of the messengers
param delta_a = 1, delta_r = 0.2       # decay of the proteins

init Da = 1, Dr = 1, Dpa = 0, Dpr = 0  # genes: free, and with A bound
init Ma = 0, Mr = 0                    # messenger RNA
init A = 0, R = 0, C = 0               # proteins

bind_a: Da + A <-> Dpa @ gamma_a, theta_a
bind_r: Dr + A <-> Dpr @ gamma_r, theta_r

transcribe_a:       Da -> Da + Ma   @ alpha_a
transcribe_a_bound: Dpa -> Dpa + Ma @ alpha_pa
transcribe_r:       Dr -> Dr + Mr   @ alpha_r
transcribe_r_bound: Dpr -> Dpr + Mr @ alpha_pr
translate_a:        Ma -> Ma + A    @ beta_a
translate_r:        Mr -> Mr + R    @ beta_r

sequester: A + R -> C @ gamma_c
release:   C -> R     @ delta_a        # the A in the complex decays

decay_ma: Ma -> @ delta_ma
decay_mr: Mr -> @ delta_mr
decay_a:  A ->  @ delta_a
decay_r:  R ->  @ delta_r

time 0 to 200 step 1
