"""A coupled body in motion."""
