"""Weak-form regression of the velocity, and its validation."""
