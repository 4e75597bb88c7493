"""From evidence to words. Nothing here can raise a false alarm on random data.

`conclusion` turns score statistics into a `finding.Finding`, with sizes from `rate_estimates`.
`parameters` estimates each parameter. After a failure, `censoring` reads the data in other ways,
and `causes` goes through the known `faults`, the parameters and the `alternatives`. After a pass,
`untested` lists what is left open. `ode_rates` and `ode_timing` explain a solver's output.
"""
