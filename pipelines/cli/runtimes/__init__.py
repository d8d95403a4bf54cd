"""The commands that run on Beam, on Dask and on Kafka."""
