"""Atoms, boxes and lattices, and which atoms are neighbours."""
