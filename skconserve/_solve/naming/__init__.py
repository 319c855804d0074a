"""The grammar of functions, and fitting it to a curve."""
