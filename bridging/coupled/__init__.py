"""A case with both `[atoms]` and `[continuum]`: its table, its model and its figures."""
