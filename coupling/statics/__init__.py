"""A coupled body in equilibrium."""
