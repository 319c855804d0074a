"""Features, their products, and the user's terms."""
