"""Positions, families, shape tables and null distributions."""
