"""Which forms carry a free curve, and what multiplies it."""
