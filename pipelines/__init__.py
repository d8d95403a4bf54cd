"""The ways to run the engine."""
