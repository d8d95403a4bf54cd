"""The ways to get from a stream to an answer."""
