"""What a body does: its equilibrium, its modes and its motion, and how near they are to a known solution."""
