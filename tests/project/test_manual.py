"""The manual's examples print what it shows, its reference matches the code, and its links lead somewhere."""

import re
import runpy
import shutil
import subprocess
import sys

import manual
import pytest
from manual import ROOT

GENERATED = runpy.run_path(ROOT / "docs/reference/generate.py")["PAGES"]


@pytest.fixture(scope="module")
def sample_files(tmp_path_factory):
    return manual.write_sample_files(tmp_path_factory.mktemp("samples"))


@pytest.mark.parametrize("page", [page for page in manual.PAGES if page not in manual.ON_SERVERS])
def test_a_page_shows_the_real_output(page, sample_files, tmp_path):
    manual.check(page, shutil.copytree(sample_files, tmp_path / "samples"))


@pytest.mark.parametrize(
    "page",
    [
        "```console\n$ echo 4\n5\n```\n",
        "```console\n$ echo 1.5\n1.6\n```\n",
        "```console\n$ streamcore --version | wc -l\n```\n",
        "```python\nprint(4)\n```\n\n```text\n5\n```\n",
    ],
)
def test_output_that_is_not_real_is_noticed(page, tmp_path):
    assert not manual.agree(page, manual.performed(page, tmp_path, {}))


@pytest.mark.parametrize(
    "page", ["```console\n$ streamcore select absent.txt -k 1\n```\n", "```sh\nstreamcore --help\n```\n"]
)
def test_a_command_that_fails_or_is_not_run_is_noticed(page, tmp_path):
    with pytest.raises(AssertionError, match="streamcore"):
        manual.performed(page, tmp_path, {})


@pytest.mark.parametrize("name", GENERATED)
def test_the_reference_matches_the_code(name):
    assert (ROOT / "docs/reference" / name).read_text("utf-8") == GENERATED[name](), "Run `make reference`."


def test_the_site_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr


def test_the_pages_that_the_readme_and_the_source_name_exist():
    sources = [
        path for top in ("streamcore", "connectors", "pipelines") for path in (ROOT / top).rglob("*.py")
    ]
    named = {
        page
        for path in [ROOT / "README.md", *sources]
        for page in re.findall(r"docs/[\w/-]+\.\w+", path.read_text("utf-8"))
    }
    assert len(named) > 10 and [page for page in named if not (ROOT / page).exists()] == []
