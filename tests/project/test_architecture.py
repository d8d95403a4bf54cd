"""The worked example of the architecture page, applied to a copy of the source."""

import re
import shutil
from pathlib import Path

from running import spawn

ROOT = Path(__file__).parents[2]


def test_an_objective_a_format_and_an_option_take_a_file_or_a_row_each(tmp_path):
    package = tmp_path / "streamcore"
    shutil.copytree(ROOT / "streamcore", package)
    for name in ("connectors", "pipelines"):
        shutil.copytree(ROOT / name, package / name)
    page = (ROOT / "docs/internals/architecture.md").read_text()
    edits = re.findall(
        r"```python\n# (?:new file:|in) (\S+\.py)(?:, before: ([^\n]*))?\n(.*?)```", page, re.S
    )
    assert len(edits) == 5
    for name, before, text in edits:
        path = package / name.removeprefix("streamcore/")
        if before:
            assert text.count("\n") == 1
            text = path.read_text().replace(f"    {before}", f"    {text}    {before}", 1)
        path.write_text(text)
    (tmp_path / "reads.dna").write_text("AAAAAA\nACGTAC\n")
    command = "select reads.dna -k 1 --objective motifs --run-length"
    assert command in page
    result = spawn(*command.split(), 2, "--json", "--save", "state", cwd=tmp_path).result
    assert (result["ids"], result["value"]) == ([1], 2 * len({"AC", "CG", "GT", "TA"}))
    assert b"run_length" in (tmp_path / "state").read_bytes()
    assert "--run-length must be a whole number" in spawn(*command.split(), 0, cwd=tmp_path).error
