"""A Gaussian process over edges."""
