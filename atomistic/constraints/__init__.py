"""Boundary conditions and indenters, and the forces on atoms under them."""
