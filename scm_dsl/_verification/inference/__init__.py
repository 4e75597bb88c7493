"""From a case to evidence against the null hypothesis, that the data follows the model's law.

Start at `e_process`, on which the error rate rests. `step_scores`, `log_scores` and `run_scores`
each reduce one kind of data to martingale differences, and return frozen `scores.ScoreStatistics`.
They draw on `step_draws`, `compensator` and `reference_sample` for what the model expects, and on
`lna` for weights. `residuals` tests what a wrong rate does not describe.
`allowances` bound the error of methods that are approximate by design. `two_sample` tests any
features among reference draws: those of a start, of a whole run, or of an event's `effects`.
"""
