"""Write a law as people would: from its own origins, with round numbers and no idle digits."""
