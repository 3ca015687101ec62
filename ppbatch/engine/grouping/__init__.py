"""Batches in any order to Blocks of whole groups. Both engines share this."""
