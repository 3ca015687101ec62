"""Kernels that bring the rows of a key together."""
