"""Rows to Blocks: grouping, spilling and scheduling."""
