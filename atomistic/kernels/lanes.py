"""The functions that a potential's formula may call on lanes."""

from _groundwork.lanes import WIDTH, Lanes, columns, exp, floor, index, inverse_root, sqrt, where

__all__ = ["WIDTH", "Lanes", "columns", "exp", "floor", "index", "inverse_root", "sqrt", "where"]
