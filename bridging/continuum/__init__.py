"""A case with `[continuum]` alone: its tables, its model and its figures."""
