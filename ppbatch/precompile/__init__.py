"""`ppbatch compile`: fill the cache of kernels before the first run."""
