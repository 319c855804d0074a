"""Solvers that propose laws. None of them sees a verdict."""
