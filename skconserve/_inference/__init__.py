"""The conservation test and the errors of coefficients, as pure functions."""
