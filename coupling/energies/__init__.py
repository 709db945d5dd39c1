"""The energies of defects: points, lines and planes."""
