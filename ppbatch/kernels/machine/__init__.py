"""How kernels are compiled, and the instructions that numba lacks."""
