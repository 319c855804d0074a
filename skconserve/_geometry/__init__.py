"""Discrete gradients, antisymmetric tensors, rank and the conservative integrator."""
