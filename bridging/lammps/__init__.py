"""Molecular cases on LAMMPS: as an engine, on one process or many, and as files for plain `lmp`."""
