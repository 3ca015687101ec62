"""Each task's result rows."""
