"""The tuned loops over bare arrays, and the means to write them. Private to the package."""
