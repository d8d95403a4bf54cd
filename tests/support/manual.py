"""Runs the commands and programs of a page of the manual, and compares what they print with the page.

- In a `console` block, a line that starts with "$ " is a command, and the lines below it are its output.
  A command that should fail ends with "# This fails.", and one that ends with "&" runs until the page ends.
- The `python` blocks of a page are one program. A `text` block right after one holds what it prints.
- An `sh` block is not run, so it may only install things and fetch the sample files.

With REFRESH_MANUAL=1, as under `make manual`, the real output is written into the page.
"""

import io
import math
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from streamcore.pipelines import cli

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/index.md", "docs/tutorial.md"]
PAGES += sorted(str(page.relative_to(ROOT)) for page in (ROOT / "docs/guides").glob("*.md"))
ON_SERVERS = [f"docs/guides/{name}.md" for name in ("beam", "buckets", "dask", "kafka")]

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
_SETTING_UP = re.compile(r"(pip install|make|cd|python docs/sample_data\.py) ")
_DECIMAL = re.compile(r"(\d[\d,]*\.\d+)")
_PASSING = re.compile(r"^(?:compiling|downloading|waiting) .*\n| +$", re.MULTILINE)  # Not on every run.
_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def check(page, folder, stand_ins=None):
    """`stand_ins` maps text in a command, such as a broker's address, to what is run in its place."""
    path = ROOT / page
    shown = path.read_text("utf-8")
    real = performed(shown, folder, stand_ins or {})
    if os.environ.get("REFRESH_MANUAL"):
        path.write_text(real, "utf-8")
    elif not agree(shown, real):
        assert shown == real, f"{page} does not show the real output. If that is right, run `make manual`."


def agree(shown, real):
    """Decimals may differ by 3%, since processors round a model's arithmetic differently."""
    ours, theirs = (_DECIMAL.split(text) for text in (shown, real))
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(a.replace(",", "")), float(b.replace(",", "")), rel_tol=0.03)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def performed(text, folder, stand_ins):
    """The page, with the output that its examples really give."""
    names = {"__name__": "__manual__"}

    def block(match):
        kind, code = match[1], match[2]
        if kind == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(code, names)
            return f"```python\n{code}```\n" + f"\n```text\n{out.getvalue()}```\n" * bool(out.getvalue())
        if kind == "console":
            steps = (f"$ {command}\n{output_of(command)}" for command in _COMMAND.findall(code))
            return f"```console\n{''.join(steps)}```\n"
        assert kind == "sh" and all(map(_SETTING_UP.match, code.splitlines())), f"No test runs this:\n{code}"
        return match[0]

    def output_of(command):
        line = command.replace("\\\n", " ").removesuffix("# This fails.").strip()
        for shown, real in stand_ins.items():
            line = line.replace(shown, real)
        if line.endswith("&"):
            process = background.enter_context(_started(f"exec {line[:-1]}", subprocess.DEVNULL))
            background.callback(process.terminate)
            return ""
        status, output = _in_this_process(line) if line.startswith("streamcore ") else _in_a_shell(line)
        assert bool(status) == command.endswith("# This fails."), f"$ {command}\n{output}"
        return _PASSING.sub("", output)

    with chdir(folder), ExitStack() as background:
        return _BLOCK.sub(block, text)


def _in_this_process(line):
    """Starting Python for each command would take most of the time. A shell does any `>` or `|` after it."""
    command, *rest = re.split(r" (?=[>|] )", line, maxsplit=1)
    terminal, piped = io.BytesIO(), io.BytesIO()
    out, err = (
        io.TextIOWrapper(to, "utf-8", write_through=True) for to in (piped if rest else terminal, terminal)
    )
    with redirect_stdout(out), redirect_stderr(err):
        status = cli.run(shlex.split(command)[1:])
    later_status, later = _in_a_shell(f"cat {rest[0]}", piped.getvalue()) if rest else (0, "")
    return status or later_status, terminal.getvalue().decode() + later


def _in_a_shell(line, given=b""):
    with _started(line, subprocess.PIPE) as process:
        output = process.communicate(given, timeout=300)[0]
    return process.returncode, output.decode()


def _started(line, out):
    streams = {"stdin": subprocess.PIPE, "stdout": out, "stderr": subprocess.STDOUT}
    return subprocess.Popen(line, shell=True, env=os.environ | {"PATH": _PATH}, **streams)


def write_sample_files(folder):
    subprocess.run([sys.executable, "docs/sample_data.py", folder], cwd=ROOT, check=True)
    return folder
