"""A compiled definition, and what it is made of."""
