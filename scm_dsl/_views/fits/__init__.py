"""A filter's pass and a fit, as text and as a picture."""
