"""What a fit found, as tables and as text."""
