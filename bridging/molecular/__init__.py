"""A case with `[atoms]` alone: its tables, its model and its figures."""
