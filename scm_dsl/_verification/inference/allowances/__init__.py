"""How far a method that is approximate by design may stray: tau-leaping, and an ODE solver."""
