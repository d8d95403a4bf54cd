"""A `dask.distributed` scheduler and worker processes on loopback, for the tests and the demo."""

import logging
import tempfile
from contextlib import contextmanager

HOST = "127.0.0.1"


@contextmanager
def running(memory_limit="2GB", workers=2):
    """Each worker has one thread, and a nanny that ends it above the limit and starts another."""
    import dask
    from distributed import LocalCluster

    # Without addresses of its own, Dask would look this machine's up by way of a public host.
    addresses = {"host": HOST, "dashboard_address": f"{HOST}:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        tempfile.TemporaryDirectory(prefix="dask-") as folder,
        dask.config.set(temporary_directory=folder),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            silence_logs=logging.CRITICAL,
            **addresses,
        ) as cluster,
    ):
        yield cluster


def busy_with(step, cluster):
    """A worker that is in that step of a job, and holds results of earlier steps."""
    for worker in list(cluster.scheduler.workers.values()):
        if worker.has_what and any(str(task.key).startswith(step) for task in list(worker.processing)):
            return worker
    return None
