"""Sparse-grid collocation, the polynomials made from it, and how their stores are read."""
