"""The worked examples of docs/internals/extending.md, each applied to a copy of the source."""

import re
import shutil
from pathlib import Path

from kafka_running import topic_fixture  # noqa: F401
from running import spawn

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/internals/extending.md").read_text()
ARRAY, RAGGED, BATCH = 1, 3, 5  # The extension types of docs/internals/stored-formats.md.
ROWS = [{"text": f"w{i} w{i % 7}", "age": i + 0.5, "note": f"é{i}" if i % 2 else None} for i in range(40)]
ROLE_FLAGS = ["--age-column", "age", "--note-column", "note"]


def apply_example(heading, folder):
    """It gives the edited files. Python imports the copy when it starts in that folder."""
    package = folder / "streamcore"
    shutil.copytree(ROOT / "streamcore", package)
    for name in ("connectors", "pipelines"):
        shutil.copytree(ROOT / name, package / name)
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    edits = re.findall(
        r"```python\n# (?:new file:|in) (\S+\.py)(?:, before: ([^\n]*))?\n(.*?)```", section, re.S
    )
    for name, before, text in edits:
        path = package / name.removeprefix("streamcore/")
        if before:
            assert text.count("\n") == 1
            text = path.read_text().replace(f"    {before}", f"    {text}    {before}", 1)
        path.write_text(text)
    return [name for name, _, _ in edits]


def test_an_objective_a_format_and_an_option_take_a_file_or_a_row_each(tmp_path):
    assert len(apply_example("Adding an objective, a format and an option", tmp_path)) == 5
    (tmp_path / "reads.dna").write_text("AAAAAA\nACGTAC\n")
    command = "select reads.dna -k 1 --objective motifs --run-length"
    assert command in PAGE
    result = spawn(*command.split(), 2, "--json", "--save", "state", cwd=tmp_path).result
    assert (result["ids"], result["value"]) == ([1], 2 * len({"AC", "CG", "GT", "TA"}))
    assert b"run_length" in (tmp_path / "state").read_bytes()
    assert "--run-length must be a whole number" in spawn(*command.split(), 0, cwd=tmp_path).error
