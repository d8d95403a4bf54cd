"""Kafka: how to connect, the records that we write, and messages as batches. See docs/reference/kafka.md."""
