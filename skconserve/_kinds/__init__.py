"""The kinds of data. Each offers terms for laws and for rates, and learns its own dynamics."""
