"""Real text that every machine has: the docstrings of Python and of the installed packages.

python examples/docstrings.py docstrings.jsonl
"""

import inspect
import json
import re
import sys
import sysconfig
from pathlib import Path

# It finds nearly all of them, thirty times faster than parsing each file would.
DOCSTRING = re.compile(r':\n\s+r?"""(.*?)"""', re.DOTALL)
SHORTEST = 40


def python_files():
    """Each file with its package's name."""
    folders = {Path(folder) for folder in sys.path if folder.endswith("-packages")}
    for folder in sorted({*folders, Path(sysconfig.get_path("stdlib"))}):
        for top in sorted(folder.glob("*")):
            if not top.name.endswith("-packages"):
                paths = [top] if top.suffix == ".py" else sorted(top.rglob("*.py"))
                yield from ((top.stem, path) for path in paths if path.is_file())


def write_docstrings(path, most=None):
    """Write each different docstring as a line of JSON, and return how many there are."""
    seen = set()
    with open(path, "w") as file:
        for package, source in python_files():
            for found in DOCSTRING.findall(source.read_text("utf-8", errors="replace")):
                text = inspect.cleandoc(found).strip()
                if len(text) >= SHORTEST and text not in seen:
                    seen.add(text)
                    file.write(json.dumps({"text": text, "source": package}) + "\n")
            if most and len(seen) >= most:
                break
    return len(seen)


if __name__ == "__main__":
    print(f"wrote {write_docstrings(sys.argv[1]):,} docstrings")
