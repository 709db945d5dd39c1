"""A coupled body, and the fields on it. It knows of no coupling method."""
