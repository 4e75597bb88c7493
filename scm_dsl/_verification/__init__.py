"""Judging observed paths against a model."""
