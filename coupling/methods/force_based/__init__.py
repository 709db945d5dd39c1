"""The method that blends forces, and is the best for most bodies."""
