"""Atoms in motion."""
