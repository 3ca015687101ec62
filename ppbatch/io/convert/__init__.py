"""Raw columns to keys, values, flags and windows."""
