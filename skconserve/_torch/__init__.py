"""Fitted laws as Torch modules."""
