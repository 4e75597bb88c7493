"""Exact algebra on the rates, over SymPy's sparse polynomials, with all work counted."""
