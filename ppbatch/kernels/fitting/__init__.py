"""Kernels that sort, rank and fit."""
