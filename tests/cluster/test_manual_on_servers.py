"""The guides whose examples need a broker, a cluster, a Beam runner or a bucket."""

import broker
import dask_cluster
import manual
import prism
import pytest
import s3fs
import servers


@pytest.fixture
def folder(tmp_path):
    return manual.write_sample_files(tmp_path / "samples")


@pytest.mark.skipif(not prism.is_available(), reason="needs Go, to build Prism")
def test_beam(folder):
    manual.check("docs/guides/beam.md", folder, {"--runner=PrismRunner": " ".join(prism.options())})


def test_dask(folder):
    with dask_cluster.running() as cluster:
        manual.check("docs/guides/dask.md", folder, {"tcp://scheduler:8786": cluster.scheduler_address})


def test_kafka(folder):
    with broker.running() as server:
        manual.check("docs/guides/kafka.md", folder, {"localhost:9092": server.address})


@pytest.mark.skipif(not servers.MINIO, reason="needs MinIO")
def test_buckets(folder, tmp_path, monkeypatch):
    with servers.minio(tmp_path) as port:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", servers.KEY)
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", servers.SECRET)
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        client = s3fs.S3FileSystem(endpoint_url=f"http://127.0.0.1:{port}")
        client.mkdir("my-bucket")
        client.put(str(folder / "shards"), "my-bucket/shards", recursive=True)
        manual.check("docs/guides/buckets.md", folder)
