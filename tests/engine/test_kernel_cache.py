import os
import subprocess
import sys

KERNEL = """
from streamcore.compute.kernels import loop

@loop
def total(pair):
    return pair.left + pair.right
"""
PAIR = "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')\n"


def test_a_cached_kernel_still_runs_after_the_class_of_its_argument_has_moved(tmp_path):
    def run(home):
        code = f"import adding, {home}; print(adding.total({home}.Pair(2, 3)))"
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "adding.py").write_text(KERNEL)
    (tmp_path / "before.py").write_text(PAIR)
    assert run("before").stdout == "5\n"
    (tmp_path / "before.py").rename(tmp_path / "after.py")
    moved = run("after")
    assert moved.stdout == "5\n", moved.stderr


# Each call defines the kernel afresh, as a new process would.
REPEATED = """
import importlib, pathlib, sys
from streamcore.pipelines.cli.terminal import announce_compiling
from before import Pair

def call():
    announce_compiling(quiet=False)
    sys.modules.pop("adding", None)
    total = importlib.import_module("adding").total
    print(total(Pair(2, 3)), "hit" if total.stats.cache_hits else "miss")
"""


def run_program(folder, program):
    (folder / "adding.py").write_text(KERNEL)
    (folder / "before.py").write_text(PAIR)
    env = os.environ | {"NUMBA_CACHE_DIR": "", "HOME": str(folder / "home"), "XDG_CACHE_HOME": ""}
    env = {name: value for name, value in env.items() if value}
    command = [sys.executable, "-B", "-c", REPEATED + program]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), done.stderr


def test_a_damaged_file_is_a_miss_and_is_then_replaced(tmp_path):
    program = """
import adding
folder = pathlib.Path(adding.total._cache.cache_path)
call()
for pattern in ("*.nbi", "*.nbc"):
    for damage in (lambda old: old[:-50], lambda old: b"", lambda old: old[:200] + bytes(99) + old[299:]):
        for path in folder.glob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        call()
        call()
"""
    calls, said = run_program(tmp_path, program)
    assert calls[1:] == ["5 miss", "5 hit"] * 6
    assert "notice" not in said


def test_a_cache_that_cannot_be_written_gets_a_notice(tmp_path):
    # Even root cannot make a folder where a file is.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    calls, said = run_program(tmp_path, "call(); call()")
    assert calls == ["5 miss", "5 miss"]
    assert "compiling" in said and "Set NUMBA_CACHE_DIR" in said
