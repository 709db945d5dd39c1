"""Where the atoms, the overlap and the pads are, and which atoms a condition takes."""
