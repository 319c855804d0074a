"""From the user's tables to validated, standardised trajectories."""
