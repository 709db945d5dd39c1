"""Atoms that follow the defects: where they are needed, and how a run moves to another region."""
