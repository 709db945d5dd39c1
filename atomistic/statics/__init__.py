"""Atoms in equilibrium."""
