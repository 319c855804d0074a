"""A plain table, in which every column is a quantity of its own."""
