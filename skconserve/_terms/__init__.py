"""The terms of a formula, and the functions that are made of them."""
