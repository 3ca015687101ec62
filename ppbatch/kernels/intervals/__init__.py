"""Kernels for units that are known only to lie between two values."""
