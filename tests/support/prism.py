"""Prism, the runner that Beam's DirectRunner starts, built from Beam's Go module to listen on loopback only.

The first build takes a minute or two. `python tests/support/prism.py` prints the binary's path.
"""

import fcntl
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

MODULE, VERSION = "github.com/apache/beam/sdks/v2", "v2.78.0"
_SERVER = "go/pkg/beam/runners/prism/internal/jobservices/server.go"
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamcore-tests"
_BINARY = _CACHE / f"prism-{VERSION}-loopback"


def is_available():
    return _BINARY.exists() or shutil.which("go") is not None


def binary():
    _CACHE.mkdir(parents=True, exist_ok=True)
    with (_CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _BINARY.exists():
            _build()
    return _BINARY


def options():
    return ["--runner=PrismRunner", f"--prism_location={binary()}"]


def _build():
    with tempfile.TemporaryDirectory() as folder:
        fetched = subprocess.check_output(
            ["go", "mod", "download", "-json", f"{MODULE}@{VERSION}"], cwd=folder
        )
        module = Path(json.loads(fetched)["Dir"])
        # Go's own copy cannot be changed, and Prism has no flag for the address that it listens on.
        for file in [module / "go.mod", module / "go.sum", *filter(Path.is_file, (module / "go").rglob("*"))]:
            (copy := folder / file.relative_to(module)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        server = Path(folder, _SERVER)
        assert server.read_text().count('Sprintf(":%d", port)') == 1
        server.write_text(server.read_text().replace('Sprintf(":%d", port)', 'Sprintf("127.0.0.1:%d", port)'))
        quickly = ["-gcflags=all=-dwarf=false", "-ldflags=-s -w"]
        command = ["go", "build", *quickly, "-o", fresh := _CACHE / "fresh", "./go/cmd/prism"]
        subprocess.run(command, cwd=folder, env=os.environ | {"GOGC": "400"}, check=True)
        fresh.replace(_BINARY)


if __name__ == "__main__":
    print(binary() if is_available() else "Prism is not built, since Go is not installed.")
