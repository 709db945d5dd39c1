"""Fields on scattered nodes: shape functions, their integration, and the matrices made of them."""
