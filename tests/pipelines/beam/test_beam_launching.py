"""Runners, file systems and staging. Nothing here reaches beyond this machine."""

import gzip
import io
import os
import socket
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import apache_beam as beam
import grpc
import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystemio import Downloader, DownloaderStream
from apache_beam.io.localfilesystem import LocalFileSystem
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.pipeline_utils import validate_pipeline_graph
from running import run

from streamcore import InputError
from streamcore.connectors.files.listing import ListedFile
from streamcore.pipelines.beam import Select
from streamcore.pipelines.beam.file_systems import opened
from streamcore.pipelines.beam.files import VERSION, AnswerFiles, SelectFromFiles
from streamcore.pipelines.beam.launching import Launch
from streamcore.pipelines.beam.wheel import write_wheel
from streamcore.pipelines.drivers.flow.files import FileJob
from streamcore.pipelines.drivers.flow.splits import SplitReader
from streamcore.pipelines.job import Job

DRY_RUN = [
    "--runner=DataflowRunner",
    "--dry_run=True",
    "--no_auth",
    "--project=test-project",
    "--region=us-central1",
    "--temp_location=gs://test-bucket/tmp",
    "--experiments=disable_logging_submission_environment",
]
SETS = "".join(f"{i % 997} {i % 89} {i * i % 5003} {i // 7}\n" for i in range(12000))


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Python's own sockets, which downloads and credentials would use, may not even look a name up."""
    attempts = []

    def refuse(*address):
        attempts.append(address)
        raise OSError("no network in tests")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not attempts


@pytest.fixture
def sets(tmp_path):
    (tmp_path / "sets.txt").write_text(SETS)
    return tmp_path / "sets.txt"


class Bucket(LocalFileSystem):
    """An object store in memory. Its files are read by ranges, through the stream that Beam uses for S3."""

    objects, ranges = {}, []

    @classmethod
    def scheme(cls):
        return "bucket"

    def has_dirs(self):
        return False

    def exists(self, path):
        return path in self.objects

    def metadata(self, path):
        return FileMetadata(path, len(self.objects[path]))

    def _list(self, prefix):
        return [self.metadata(path) for path in self.objects if path.startswith(prefix)]

    def open(self, path, *_):
        class Ranges(Downloader):
            size = len(self.objects[path])

            def get_range(self, start, end):
                Bucket.ranges.append((path, start, end))
                return Bucket.objects[path][start:end]

        return io.BufferedReader(DownloaderStream(Ranges()))

    def create(self, path, *_):
        class Upload(io.BytesIO):
            def close(self):
                Bucket.objects[path] = self.getvalue()

        return Upload()


@pytest.mark.parametrize(
    "path", ["bucket://hive", "bucket://hive/", "bucket://hive/*", "bucket://hive/*/*.csv"]
)
def test_a_bucket_is_listed_as_a_folder_is(path):
    Bucket.objects["bucket://hive/_SUCCESS"] = b"done"
    Bucket.objects["bucket://hive-2/year=1/part-1.csv"] = b"text\nanother table\n"
    for name, text in {"2023/part-10": "a b c", "2023/part-2": "d", "2024/part-1": "e f"}.items():
        Bucket.objects[f"bucket://hive/year={name}.csv"] = f"text,note\n{text},x\n".encode()
    quota = "--group-column", "year", "--per-group", 1
    assert run("beam", path, "--column", "text", *quota, "--json").result["ids"] == [1, 2]


def test_inputs_and_outputs_may_be_on_any_of_beams_file_systems(sets):
    Bucket.objects = {
        "bucket://in/b.txt.gz": gzip.compress(SETS.encode()),
        "bucket://in/a.txt": SETS.encode(),
    }
    assert run("beam", "bucket://in/*", "-k", 5, "-o", "bucket://out/picks.txt.gz").status == 0
    expected = run("select", sets, sets, "-k", 5, "--shuffle").out
    assert gzip.decompress(Bucket.objects["bucket://out/picks.txt.gz"]) == expected
    assert "an input" in run("beam", "bucket://in/*", "-k", 5, "-o", "bucket://in/a.txt").error


def test_an_output_that_cannot_be_uploaded_is_kept(sets, tmp_path, monkeypatch):
    monkeypatch.setattr(Bucket, "create", lambda *_: open(tmp_path / "no" / "bucket", "wb"))  # noqa: SIM115
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    ran = run("beam", sets, "-k", 5, "-q", "-o", "bucket://out/picks.txt")
    kept = Path(ran.err.rpartition("It is kept in ")[2].strip().rstrip("."))
    assert (ran.status, kept.read_bytes()) == (1, run("select", sets, "-k", 5, "--shuffle").out)


def test_a_split_that_cannot_be_read_at_first_is_read_again(sets, monkeypatch):
    Bucket.objects, failures, part = {"bucket://a.txt": SETS.encode()}, [], SplitReader.part

    def flaky(reader, task):
        if task.start and not failures:
            failures.append(task)
            raise InputError("bucket://a.txt: it cannot be read (timed out).")
        return part(reader, task)

    monkeypatch.setattr(SplitReader, "part", flaky)
    assert run("beam", "bucket://a.txt", "-k", 5).out == run("select", sets, "-k", 5, "--shuffle").out
    assert failures


@pytest.mark.parametrize(
    "content", [SETS, "".join(f"{i % 997} {i * i % 5003}\n" for i in range(40000))], ids=["sets", "edges"]
)
def test_no_step_reads_or_gathers_a_whole_file(content, tmp_path):
    Bucket.objects, Bucket.ranges, path = {"bucket://a.txt": 4 * content.encode()}, [], "bucket://a.txt"
    size, graph = 4 * len(content), content != SETS
    launch = Launch([], str(tmp_path))
    job = Job.of(k=5, shuffle=True, memory="4MB")
    file = ListedFile(path)
    launch.pipeline | SelectFromFiles([file], FileJob(job, file, size, graph, opened), launch.answer)
    metrics = launch.run(print).metrics().query()
    launch.close()
    shuffled = sum(c.result for c in metrics["counters"] if c.key.metric.name == "shuffled_bytes")
    assert (
        max(d.result.max for d in metrics["distributions"] if d.key.metric.name == "step_bytes")
        < shuffled / 10
    )
    # Every reader looks at the head. The rest is read once to count it, and once to select from it.
    assert sum(start <= size - 100 < end for _, start, end in Bucket.ranges) <= 3


def test_the_local_runners_servers_listen_on_loopback(sets, monkeypatch):
    addresses, kind = [], type(grpc.server(None))
    listen = kind.add_insecure_port

    def checked(server, address):
        addresses.append(address)
        assert address == "localhost:0"
        return listen(server, address)

    monkeypatch.setattr(kind, "add_insecure_port", checked)
    threads = ["--runner=DirectRunner", "--direct_running_mode=multi_threading", "--direct_num_workers=2"]
    assert run("beam", sets, "-k", 5, "--", *threads).out == run("select", sets, "-k", 5, "--shuffle").out
    assert addresses


def test_a_dataflow_job_is_built_with_our_wheel_and_without_pickled_data(tmp_path):
    launch, path = Launch(DRY_RUN, str(tmp_path)), "gs://test-bucket/edges.txt"
    job = FileJob(Job.of(k=100, shuffle=True, levels=2), ListedFile(path), 2**40, True, opened)
    launch.pipeline | SelectFromFiles([job.first], job, launch.answer)
    graph = launch.run(print).job.proto_pipeline
    launch.close()
    validate_pipeline_graph(graph)
    assert launch.destination.startswith("gs://test-bucket/tmp/")
    parts = graph.components
    staged = [
        beam_runner_api_pb2.ArtifactStagingToRolePayload.FromString(needed.role_payload).staged_name
        for environment in parts.environments.values()
        for needed in environment.dependencies
    ]
    assert launch.wheel in staged

    def urns(coder):
        inner = parts.coders[coder].component_coder_ids
        return {parts.coders[coder].spec.urn.split(":")[2]}.union(*map(urns, inner))

    shuffles = [
        step
        for step in parts.transforms.values()
        if "/Group" in step.unique_name
        and "Share" not in step.unique_name
        and "Inputs" not in step.unique_name
    ]
    assert len(shuffles) == 15
    for step in shuffles:
        assert urns(parts.pcollections[step.inputs["None"]].coder_id) <= {"kv", "bytes", "varint"}


def test_a_streaming_dataflow_job_with_select_is_valid(tmp_path):
    launch = Launch([*DRY_RUN, "--streaming"], str(tmp_path))
    (
        launch.pipeline
        | beam.io.ReadFromPubSub(subscription="projects/test-project/subscriptions/logs")
        | beam.Map(lambda line: (line[:3], line.decode()))
        | beam.WindowInto(beam.window.FixedWindows(60))
        | Select.PerKey(k=10)
    )
    graph = launch.run(print).job.proto_pipeline
    launch.close()
    validate_pipeline_graph(graph)
    assert "Select.PerKey/Compress" in {step.unique_name for step in graph.components.transforms.values()}


def test_a_dry_run_of_the_command_reads_nothing():
    ran = run("beam", "gs://test-bucket/*.jsonl", "-k", 100, "-o", "gs://test-bucket/out", "--", *DRY_RUN)
    assert (ran.status, ran.out) == (0, b"")
    assert "the Dataflow job is valid, and would stage streamcore_select-" in ran.err


def test_the_files_that_carry_a_jobs_answer_are_still_read():
    """The job picked 2 of the sets {i, i + 1, …, 2i} for i below 20. A worker's image may be older."""
    files = AnswerFiles(str(Path(__file__).parents[2] / "fixtures" / f"beam-answer-{VERSION}" / "answer"))
    file = ListedFile("sets.txt")
    found = FileJob(Job.of(k=2, shuffle=True), file, 0, False).output(files.read)
    assert (found.answer.result.ids[0], found.answer.result.gains, found.records) == (19, [20, 10], 20)
    assert found.answer.picks.head(1).records.to_bytes()[0].split() == [b"%d" % i for i in range(19, 39)]
    assert found.core_set().provenance.items == 20
    assert str(files.reported()) == 'sets.txt, line 3: a problem. Pass memory="1GB".'


@pytest.mark.skipif(not find_spec("pip"), reason="needs pip, which a virtual environment of uv lacks")
def test_the_wheel_installs_and_holds_every_module(tmp_path):
    wheel, target = write_wheel(str(tmp_path)), tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*pip, "--disable-pip-version-check", "--target", target, wheel], check=True)
    root = Path(__file__).parents[3]
    for folder, inside in (("streamcore", ""), ("connectors", "connectors"), ("pipelines", "pipelines")):
        for module in (root / folder).rglob("*.py"):
            assert (target / "streamcore" / inside / module.relative_to(root / folder)).exists()
    metadata = next(name for name in zipfile.ZipFile(wheel).namelist() if name.endswith("METADATA"))
    assert b"Requires-Dist: numba" in zipfile.ZipFile(wheel).read(metadata)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["-"], "use streamcore select"),
        (["nowhere/*.txt"], "no file matches"),
        (["ftp://host/a.txt"], "no file system"),
        (["a.txt", "--checkpoint", "x"], "--checkpoint"),
        (["a.txt", "--", "--runner=Nonesuch"], "Unexpected pipeline runner: Nonesuch"),
        (["a.txt", "--", "--direct_num_workers=many"], "--direct_num_workers"),
        (["a.txt", "--", "--runner=DataflowRunner"], "Pass --temp_location=gs://"),
        (["a.txt", "--", *(option for option in DRY_RUN if "project=" not in option)], "project"),
        (["a.txt", "--", *(option for option in DRY_RUN if "dry_run" not in option)], "Copy it to gs://"),
        (["a.txt", "--", *DRY_RUN, "--template_location=gs://test-bucket/t"], "Use Select"),
    ],
)
def test_what_cannot_work_is_refused_with_a_hint(arguments, said):
    assert said in run("beam", "-k", 3, *arguments).error


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "apache_beam", None)
    assert "pip install '.[beam]'" in run("beam", "a.txt", "-k", 3).error


def test_a_failure_that_is_not_the_inputs_is_one_line_too(sets, monkeypatch):
    def full(*_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr("streamcore.engines.coreset.engine.finish", full)
    ran = run("beam", sets, "-k", 3)
    assert (ran.status, ran.out, ran.err.count("\n")) == (1, b"", 1)
    assert "the job failed" in ran.err and "No space left" in ran.err
