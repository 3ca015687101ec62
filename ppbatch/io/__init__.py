"""Sources to typed batches, and results to files."""
