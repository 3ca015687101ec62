"""A Block and a Job to result rows, the same on every engine."""
