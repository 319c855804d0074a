"""All linear laws at once: their space, its simplest basis, and the numbers of each law."""
