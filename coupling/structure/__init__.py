"""Where a body's atoms lie at rest: on one lattice, in grains, or as the user gave them."""
