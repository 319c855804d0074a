"""Equations of motion, as a fitted model uses them: their rates, and their paths."""
