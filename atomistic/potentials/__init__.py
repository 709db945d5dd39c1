"""The terms of a force field, one family to a file."""
