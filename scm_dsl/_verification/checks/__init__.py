"""One check a file. See `scm_dsl._verification.check`."""
