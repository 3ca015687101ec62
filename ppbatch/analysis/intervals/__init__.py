"""The analysis of units that are known only to lie between two values."""
