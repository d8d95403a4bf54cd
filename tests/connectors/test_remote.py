"""URLs, against real servers on loopback."""

import gzip
import io
import os

import deltalake
import numpy as np
import pandas as pd
import pytest
import s3fs
import servers
from reading import refusal, source
from running import run, spawn

from streamcore.connectors.files import remote
from streamcore.errors import InputError

ROWS = pd.DataFrame(np.random.default_rng(0).normal(size=(12_000, 8)).round(6)).add_prefix("x")
NAMES = ["t.csv", "t.csv.gz", "t.parquet", "t.feather"]


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    settings = {
        "ACCESS_KEY_ID": servers.KEY,
        "SECRET_ACCESS_KEY": servers.SECRET,
        "DEFAULT_REGION": "us-east-1",
    }
    settings |= {
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    ROWS.to_csv(folder / "t.csv", index=False)
    (folder / "t.csv.gz").write_bytes(gzip.compress((folder / "t.csv").read_bytes(), 1))
    ROWS.to_parquet(folder / "t.parquet", row_group_size=5000)
    ROWS.to_feather(folder / "t.feather", chunksize=5000)
    return folder


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    if not servers.MINIO:
        pytest.skip("MinIO is not installed. `make .venv/minio` installs it.")
    with servers.minio(tmp_path_factory.mktemp("minio")) as port:
        yield port


@pytest.fixture
def bucket(minio, monkeypatch):
    """A client of the server itself, and the relay through which streamcore reaches it."""
    client = s3fs.S3FileSystem(endpoint_url=f"http://127.0.0.1:{minio}", use_listings_cache=False)
    client.makedirs("data", exist_ok=True)
    with servers.serving(servers.Relay(minio)) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{relay.address}")
        s3fs.S3FileSystem.clear_instance_cache()
        yield client, relay


def matrix(path):
    return np.concatenate([batch.data[0] for batch in source(path).batches()])


@pytest.mark.parametrize("handler", [servers.Ranged, servers.Plain])
@pytest.mark.parametrize("name", NAMES)
def test_a_web_server_that_drops_connections(files, handler, name):
    with (
        servers.web(files, handler) as web,
        servers.serving(servers.Relay(web.server_port, [30_000, 300_000])) as relay,
    ):
        assert np.array_equal(matrix(f"http://{relay.address}/{name}?token=1"), ROWS)
        assert not relay.drops


def test_a_file_is_not_fetched_whole_to_begin(tmp_path):
    np.save(tmp_path / "t.npy", np.ones((2**20, 4)))
    with (
        servers.web(tmp_path, servers.Ranged) as web,
        servers.serving(servers.Relay(web.server_port)) as relay,
    ):
        assert len(next(source(f"http://{relay.address}/t.npy", chunk=2**16).batches()))
        assert relay.sent < 2**20


def test_a_server_that_stays_away_gives_one_line_and_no_file(files, tmp_path, monkeypatch):
    monkeypatch.setattr(remote.time, "sleep", lambda _: None)
    with (
        servers.web(files, servers.Ranged) as web,
        servers.serving(servers.Relay(web.server_port, [500_000] * 99)) as relay,
    ):
        ran = run("select", f"http://me:hunter2@{relay.address}/t.parquet", "-k", 3, "-o", tmp_path / "out")
    assert ran.status == 1 and ran.err.startswith(
        f"error: http://{relay.address}/t.parquet: the request failed"
    )
    assert "hunter2" not in ran.err and not os.listdir(tmp_path)


def test_credentials_reach_no_message_state_or_report(tmp_path):
    (tmp_path / "t.csv").write_text("A title\nx,y\n1,2\n3,4\n5,x\n7,8\n")
    with servers.web(tmp_path, servers.Ranged) as web:
        url = f"http://me:hunter2@127.0.0.1:{web.server_port}/{{}}?signature=hunter2"
        outputs = [
            "--save",
            tmp_path / "state",
            "--report",
            tmp_path / "page",
            "--checkpoint",
            tmp_path / "c",
        ]
        runs = [
            run("select", url.format("t.csv"), "-k", 2, "--on-error", "skip", *outputs),
            run("select", url.format("t.csv"), "-k", 2),
            run("select", url.format("none.csv"), "-k", 2),
            run("select", tmp_path / "t.csv", "-k", 2, "-o", url.format("out.csv")),
            run("merge", url.format("t.csv")),
        ]
    assert [ran.status for ran in runs] == [0, 2, 2, 2, 2]
    assert all(f"http://127.0.0.1:{web.server_port}/" in ran.err and "hunter2" not in ran.err for ran in runs)
    assert b"hunter2" not in (tmp_path / "state").read_bytes() + (tmp_path / "page").read_bytes()


@pytest.mark.parametrize("option", ["--initial", "--like", "--unlike", "--vectors"])
def test_credentials_in_an_options_url_are_not_kept_either(tmp_path, monkeypatch, option):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamcore.pipelines.drivers.local.checkpoints.Checkpoint.remove", lambda _: None)
    (tmp_path / "t.csv").write_text("x,y\n1.5,2\n3,4\n7,8\n")
    with servers.web(tmp_path, servers.Ranged) as web:
        url = f"http://me:hunter2@127.0.0.1:{web.server_port}/{{}}?signature=hunter2"
        command = ["select", url.format("t.csv"), "-k", 2, "--json", "--save", "state", option]
        ran = run(*command, url.format("t.csv"), "--checkpoint", "point", "--checkpoint-every", 0)
        refused = run(*command, url.format("none.csv")).error
    assert ran.status == 0 and (tmp_path / "point").exists(), ran.err
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"hunter2" not in kept + ran.out + (ran.err + refused).encode()


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("s3://key:se/cr+et@bucket/a?.csv", "s3://bucket/a?.csv"),
        ("https://me:p@ss@host:8443/a.csv#token", "https://host:8443/a.csv"),
        ("https://host:8443/@team/a.csv", "https://host:8443/@team/a.csv"),
        ("hf://datasets/org/set@v2/a.csv", "hf://datasets/org/set@v2/a.csv"),
        ("s3://bucket/a.csv?versionId=abc", "s3://bucket/a.csv"),
        ("s3://bucket/year=202?/month=01/*", "s3://bucket/year=202?/month=01/*"),
    ],
)
def test_how_a_url_is_shown(url, name):
    assert remote.shown(url) == name


@pytest.mark.parametrize("name", NAMES)
def test_a_bucket_that_drops_connections(files, bucket, name):
    client, relay = bucket
    client.put_file(files / name, f"data/{name}")
    relay.drops = [300_000]
    assert np.array_equal(matrix(f"s3://data/{name}"), ROWS) and not relay.drops


def test_shards_outputs_states_and_checkpoints_in_a_bucket(files, bucket, monkeypatch):
    client, _ = bucket
    client.pipe(
        {f"data/set/part-{i}.parquet": ROWS[1000 * i :][:1000].to_parquet(index=False) for i in range(12)}
    )
    client.pipe("data/set/_SUCCESS", b"done")
    ids = run("select", files / "t.parquet", "-k", 5, "--json").result["ids"]
    assert run("select", "s3://data/set/part-*", "-k", 5, "--json").result["ids"] == ids
    command = ["select", "s3://data/set", "-k", 5, "--checkpoint", "s3://data/point", "--checkpoint-every", 0]
    with monkeypatch.context() as stopped:
        stopped.setattr("streamcore.pipelines.drivers.local.checkpoints.Checkpoint.remove", lambda _: None)
        assert run(*command).status == 0
    resumed = run(*command, "-o", "s3://data/out.csv", "--save", "s3://data/state")
    assert "resumed from the checkpoint" in resumed.err and not client.exists("data/point")
    assert pd.read_csv(io.BytesIO(client.cat("data/out.csv"))).to_dict("list") == ROWS.iloc[ids].to_dict(
        "list"
    )
    assert run("merge", "s3://data/state", "--json").result["items"] == len(ROWS)
    assert "no such bucket" in run(*command, "-o", "s3://none/out.csv").error
    assert "input" in run(*command, "-o", "s3://data/set/part-1.parquet").error
    refused = run("select", f"s3://{servers.KEY}:hunter2@data/set", "-k", 5).error
    assert "access was refused" in refused and "hunter2" not in refused


def test_a_version_and_a_pattern_with_a_question_mark_reach_the_bucket(bucket):
    client, _ = bucket
    client.makedirs("versions", exist_ok=True)
    client.make_bucket_versioned("versions")
    old = client.call_s3("put_object", Bucket="versions", Key="t.csv", Body=b"x,y\n1,2\n")["VersionId"]
    client.pipe("versions/t.csv", b"x,y\n3,4\n5,6\n")
    assert matrix(f"s3://versions/t.csv?versionId={old}").tolist() == [[1, 2]]
    client.pipe(
        {f"data/hive/year={year}/month=0{n}/t.csv": b"x\n7\n" for year in (2019, 2024) for n in (1, 2)}
    )
    assert matrix("s3://data/hive/year=202?/month=01/*").tolist() == [[7, 2024, 1]]


@pytest.mark.parametrize("path", ["s3://data/changing/t.csv", "s3://data/changing"])
def test_an_object_replaced_during_one_reading(files, bucket, path):
    client, _ = bucket
    content = (files / "t.csv").read_bytes()
    client.pipe("data/changing/t.csv", content)
    batches = source(path, chunk=2**12).batches()
    next(batches)
    client.pipe(
        "data/changing/t.csv", content[:-9] + content[-9:].translate(bytes.maketrans(b"123456", b"234567"))
    )
    with pytest.raises(InputError, match="the input has changed"):
        list(batches)


def test_tables_with_a_log_in_a_bucket(bucket, tmp_path):
    client, _ = bucket
    deltalake.write_deltalake(tmp_path, ROWS[50:60])
    deltalake.write_deltalake(tmp_path, ROWS[:5], mode="overwrite")
    client.put(f"{tmp_path}/", "data/delta", recursive=True)
    for path in (f"s3://{servers.KEY}:{servers.SECRET}@data/delta", "s3://data/delta/*.parquet"):
        assert np.array_equal(matrix(path), ROWS[:5])
    client.pipe(
        {"data/ice/metadata/v1.metadata.json": b"{}", "data/ice/data/a.parquet": ROWS[:5].to_parquet()}
    )
    assert "a table of Iceberg" in refusal("s3://data/ice/data/")


def test_ftp(files):
    with servers.ftp(files, "me", "p@ss") as port:
        for name in ("t.csv", "t.parquet", "*.feather"):
            assert np.array_equal(matrix(f"ftp://me:p%40ss@127.0.0.1:{port}/{name}"), ROWS)
        assert "there is no such file" in refusal(f"ftp://me:p%40ss@127.0.0.1:{port}/none.csv")
        refused = refusal(f"ftp://me:hunter2@127.0.0.1:{port}/t.csv")
        assert "access was refused" in refused and "hunter2" not in refused
    assert "cannot be read" in refusal(f"ftp://127.0.0.1:{port}/t.csv")


def test_a_private_repository_on_the_hub_names_the_token(tmp_path):
    class Private(servers.Plain):
        """The hub answers so for any repository that the caller may not see."""

        def do_GET(self):
            self.send_response(401)
            self.send_header("X-Error-Code", "RepoNotFound")
            self.send_header("Content-Length", "0")
            self.end_headers()

    with servers.web(tmp_path, Private) as web:
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{web.server_port}", "HF_HOME": str(tmp_path)}
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HF_")} | hub
        for path in ("hf://datasets/org/set/a.csv", "hf://datasets/org/set/*.csv"):
            assert "set HF_TOKEN" in spawn("select", path, "-k", 1, env=environment).error
