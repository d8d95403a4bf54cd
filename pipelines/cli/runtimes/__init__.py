"""The commands that run on Beam and on Kafka."""
