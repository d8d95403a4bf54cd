"""The command line, as tests call it."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from streamcore.pipelines import cli

COMMAND = [sys.executable, "-m", "streamcore"]


class Ran(NamedTuple):
    status: int
    out: bytes
    err: str

    @property
    def result(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one line of a run that was refused."""
        lines = [line for line in self.err.splitlines() if not line.startswith("compiling")]
        assert (self.status, self.out, len(lines)) == (2, b"", 1), self
        assert lines[0].startswith("error: ")
        return lines[0]


def run(*arguments):
    """In this process, which is quick."""
    out, err = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = cli.run(list(map(str, arguments)))
    out.flush()
    return Ran(status, out.buffer.getvalue(), err.getvalue())


def spawn(*arguments, timeout=300, **options):
    """As a process of its own, for pipes, signals and limits."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=timeout, **options)
    return Ran(done.returncode, done.stdout, done.stderr.decode())
