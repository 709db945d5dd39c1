"""Solvers that know no physics: linear systems, static balances, load stepping and frequencies."""
