"""Abaqus's input decks: parts, instances, sets and surfaces."""

from meshless.io.abaqus.assembly import read_abaqus

__all__ = ["read_abaqus"]
