"""Measurements of speed, scale and statistical power. Run each with `python -m`."""
