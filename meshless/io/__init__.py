"""Meshes in, and fields out."""
