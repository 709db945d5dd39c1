"""A domain with shape functions, a weak form and a material."""
