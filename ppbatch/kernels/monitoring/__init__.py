"""Kernels that compare each window of a series with its earlier ones."""
