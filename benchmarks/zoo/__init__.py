"""Faulty simulators and their correct twins, which share no code with scm-dsl."""
