"""One figure of one group."""
