"""Differentiable functions of the state: basis expansions, networks and their sums."""
