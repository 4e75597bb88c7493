"""From a network to its ODEs, laws, invariants, estimators, R0 and final size."""
