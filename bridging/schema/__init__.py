"""The case file: its tables as validated descriptions."""
