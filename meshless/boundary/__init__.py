"""Conditions at work on a body: supports, loads, and whether the supports suffice."""
