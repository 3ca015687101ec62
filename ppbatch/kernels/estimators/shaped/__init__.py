"""Maximum likelihood for a shape beside a location and a scale."""
