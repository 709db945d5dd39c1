"""B-splines on a graded tree of box cells. All cells have one table, so next to nothing is stored."""
