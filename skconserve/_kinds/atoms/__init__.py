"""Atoms, in a periodic box or in the open."""
