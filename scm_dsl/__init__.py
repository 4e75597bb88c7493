"""A compiler from reactions to fast stochastic simulators, and to the tests that check them."""
