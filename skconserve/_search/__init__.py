"""Solvers that propose laws, and the loop that tests one after another."""
