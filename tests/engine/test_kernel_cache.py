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
