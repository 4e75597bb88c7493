"""The objects and functions that `scm_dsl` exports."""
