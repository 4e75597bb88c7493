"""Reaction statements: `families` checks each, with its two `sides` and the `rate_rule`."""
