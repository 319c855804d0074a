"""The steps from which a term builds its Torch form, and the arithmetic of their units."""
