"""Each file format to raw rows."""
