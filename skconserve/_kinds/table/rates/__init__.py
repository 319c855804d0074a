"""The search for a stored quantity in a table, with the terms of its rate free."""
