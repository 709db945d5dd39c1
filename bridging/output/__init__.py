"""The output folder: writing it so that a crash loses nothing, and reading it back."""

FORMAT = 1
"""The version of the folder's layout. A checkpoint has its own."""
