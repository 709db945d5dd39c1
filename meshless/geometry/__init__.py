"""Where a body is: cells, their faces, and the ways to lay nodes over a region or a mesh."""
