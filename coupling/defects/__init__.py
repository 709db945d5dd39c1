"""Dislocations and cracks, placed by their elastic fields."""
