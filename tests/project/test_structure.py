"""The shape of the source: which way imports run, how full folders get, and how classes are named."""

import ast
import re
from collections import Counter, defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each layer's parts, from the bottom up. A part may import only what stands before it.
LAYERS = {
    "streamcore": "errors validation roles options compute items logs objectives planning plan algorithms "
    "cleaning results labels engines stored",
    "connectors": "extras skipping reader_options files text encoders stages tables python formats source "
    "looking_up vector_files given_vectors shared_vectors output storage kafka",
    "pipelines": "capabilities code_version describing keywords reference_paths references against waiting "
    "job embedding cleaning drivers api merging sklearn faust beam dask cli",
}
ORDER = [(layer, part) for layer, parts in LAYERS.items() for part in parts.split()]
# These files give the package its public names, so they stand above every layer.
FRONT_DOORS = {"streamcore/__init__.py", "streamcore/__main__.py", "streamcore/sklearn.py"}
MOST_MODULES = 14

SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for layer in LAYERS
    for path in sorted((ROOT / layer).rglob("*.py"))
}
CLASSES = [
    (path, node)
    for path, tree in SOURCES.items()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef)
]


def part_of(names):
    """The layer and the part that a dotted name belongs to. The last two layers install inside the first."""
    return tuple(names[1:3] if names[1:2] in (["connectors"], ["pipelines"]) else names[:2])


def imported_names(path, tree):
    """Each of our own names that a file imports, anywhere in it, with the line."""
    package = ["streamcore", *path.removeprefix("streamcore/").split("/")[:-1]]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = package[: len(package) + 1 - level] if level else []
            for alias in node.names:
                names = ".".join(filter(None, [*start, module, alias.name])).split(".")
                if names[0] == "streamcore":
                    yield node.lineno, names


def upward_imports(path, tree):
    own = part_of(path.removesuffix(".py").split("/"))
    # A layer's own `__init__.py` is loaded before all of its parts.
    own = (own[0], LAYERS[own[0]].split()[0]) if own[1] == "__init__" else own
    assert own in ORDER, f"Give {path} a place in LAYERS."
    allowed = ORDER[: ORDER.index(own) + 1]
    return [
        f"{path}:{line} imports {'.'.join(names)}"
        for line, names in imported_names(path, tree)
        if part_of(names) not in allowed
    ]


def test_imports_run_one_way_between_the_layers_and_within_each():
    inner = (path for path in SOURCES if path not in FRONT_DOORS)
    assert [found for path in inner for found in upward_imports(path, SOURCES[path])] == []


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("streamcore/plan.py", "def late():\n    from streamcore.connectors.source import Source"),
        ("streamcore/plan.py", "from streamcore import select"),
        ("streamcore/items/batch.py", "from ..objectives import base"),
        ("connectors/kafka/client.py", "import streamcore.pipelines.api"),
        ("connectors/files/inputs.py", "from streamcore.connectors import formats"),
        ("pipelines/drivers/local/replay.py", "from ...cli.flags import flags"),
    ],
)
def test_an_upward_import_is_found_however_it_is_written(path, code):
    assert len(upward_imports(path, ast.parse(code))) == 1


ENGINES = {path.split("/")[2] for path in SOURCES if re.fullmatch(r"streamcore/engines/\w+/engine.py", path)}


def engines_imported(path, tree):
    names = (names for _, names in imported_names(path, tree) if names[:2] == ["streamcore", "engines"])
    return {name for each in names for name in each[2:3]} & ENGINES


def test_only_the_chooser_imports_an_engine():
    """So engines do not import each other, and no driver knows one by name."""
    importers = defaultdict(set)
    for path, tree in SOURCES.items():
        for engine in engines_imported(path, tree):
            if not path.startswith(f"streamcore/engines/{engine}/"):
                importers[engine].add(path)
    assert {"coreset", "regions", "elements"} <= ENGINES
    assert importers == {engine: {"streamcore/engines/choose.py"} for engine in ENGINES}


def test_no_folder_holds_much_more_than_a_dozen_modules():
    counts = Counter(Path(path).parent for path in SOURCES if not Path(path).name.startswith("__"))
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_every_class_has_a_docstring():
    assert [f"{path}: {node.name}" for path, node in CLASSES if not ast.get_docstring(node)] == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, node in CLASSES:
        homes[node.name].append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_only_the_pipelines_spell_options_as_flags():
    """Below them a message mentions an option, and each front end words it. Docstrings may name flags."""
    found = []
    for path, tree in SOURCES.items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        found += [
            f"{path}:{node.lineno} {node.value}"
            for node in ast.walk(tree)
            if not path.startswith("pipelines/")
            and isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
            and re.search(r"(?<![\w-])(--[a-z]{2}|--n\b|-[koq]\b)", node.value)
        ]
    assert found == []
