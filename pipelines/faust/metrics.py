"""A worker's counts, for Prometheus to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamcore.errors import InputError, phrase
from streamcore.pipelines.faust.worker import Worker

_COUNTERS = {
    "items": "Items that this worker has read.",
    "blocks": "Blocks whose core-sets this worker has published.",
    "skipped": "Bad records that this worker has skipped.",
    "late": "Items that came after their window had closed.",
}
_LABELS = ["topic", "streamcore_job", "partition"]  # Prometheus has a label "job" of its own.


class WorkerMetrics:
    """A collector in prometheus_client's sense, which reads the worker's counts whenever it is asked."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        worker, names = self._worker, self._worker.names
        lag = GaugeMetricFamily("streamcore_lag", "Offsets that this worker has yet to read.", labels=_LABELS)
        for partition, behind in worker.lag.items():
            lag.add_metric([names.topic, names.job, str(partition)], behind)
        yield lag
        for name, meaning in _COUNTERS.items():
            family = CounterMetricFamily(f"streamcore_{name}", meaning, labels=_LABELS)
            for partition in sorted({*worker.lag, *worker.counts.copy()}):
                family.add_metric([names.topic, names.job, str(partition)], worker.counts[partition][name])
            yield family


@contextmanager
def serving_metrics(worker: Worker, host: str, port: int) -> Iterator[None]:
    from prometheus_client import CollectorRegistry, start_http_server

    registry = CollectorRegistry()
    registry.register(WorkerMetrics(worker))
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        problem = f"metrics cannot be served on {host}:{port} ({error.strerror})"
        raise InputError(problem, phrase("Give each worker a {metrics_port} of its own.")) from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
