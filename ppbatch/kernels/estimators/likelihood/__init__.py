"""Maximum likelihood for a location and a scale, of the data or of its logarithm."""
