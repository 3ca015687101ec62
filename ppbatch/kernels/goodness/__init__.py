"""Kernels that test a fit and choose a family."""
