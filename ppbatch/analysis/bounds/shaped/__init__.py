"""Bounds for complete samples of a family with a searched shape."""
