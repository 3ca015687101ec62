"""Kernels of the estimators other than the line."""
