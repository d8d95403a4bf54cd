"""Commands as processes of their own, forked from one that has imported everything already.

Starting Python and importing numba and Faust takes longer than most tests' real work.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [f"streamcore.pipelines.{name}" for name in ("cli", "cli.runtimes.kafka_job", "faust.app")]
    + ["streamcore.connectors.formats.json.lines", "numba.np.arraymath", "numba.cpython.builtins"]
)


class Forked:
    """Like `subprocess.Popen([sys.executable, *arguments])`, for `-m MODULE` and `-c CODE`."""

    def __init__(self, arguments, out, err, environment, folder):
        self.args = arguments
        self._process = _context.Process(target=_run, args=(arguments, out, err, environment, folder))
        self._process.start()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)


def _run(arguments, out, err, environment, folder):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    kind, program, *sys.argv[1:] = arguments
    if kind == "-m":
        runpy.run_module(program, run_name="__main__")
    else:
        exec(program, {"__name__": "__main__"})
