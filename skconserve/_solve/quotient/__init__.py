"""The Rayleigh quotient, and the ways to minimise it."""
