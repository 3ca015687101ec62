"""What a run may use: memory, threads and scratch space."""
