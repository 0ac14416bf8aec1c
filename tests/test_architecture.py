"""The rules of docs/architecture.md hold."""

import ast
import collections
import graphlib
import importlib.util
import itertools
import re
from pathlib import Path

import pennylane_varqbm as vq
from pennylane_varqbm.backends import choice

PACKAGE = Path(vq.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# From the bottom up. A module belongs to the last entry that begins its name.
LAYERS = [
    "",
    "operators",
    "storage",
    "ansatz",
    "tensors",
    "devices",
    "backends",
    "solvers",
    "learning",
    "template",
    "optimizers",
    "plot",
]


def imports(name):
    """The modules that one imports, also inside functions or only for annotations."""
    package = ".".join(["top", *MODULES[name].relative_to(PACKAGE).parent.parts])
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                inner = f"{source}.{alias.name}".removeprefix("top.")
                yield inner if inner in MODULES else source.removeprefix("top.")


GRAPH = {name: set(imports(name)) for name in MODULES if name != "__init__"}


def layer(name):
    return max(k for k, start in enumerate(LAYERS) if name.startswith(start))


def test_no_files_form_a_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(GRAPH)


def test_imports_point_down():
    upward = [(a, b) for a, used in GRAPH.items() for b in used if layer(b) > layer(a)]
    assert upward == []


def test_no_import_runs_back_up_inside_a_folder():
    """The files and subfolders of each folder can be ordered so that all imports point down."""
    siblings = collections.defaultdict(set)
    for name, used in GRAPH.items():
        for other in used:
            pairs = zip(prefixes(name), prefixes(other), strict=False)
            for own, theirs in [pair for pair in pairs if pair[0] != pair[1]][:1]:
                siblings[own].add(theirs)
    assert set(graphlib.TopologicalSorter(siblings).static_order()) >= set(siblings)


def prefixes(name):
    return list(itertools.accumulate(name.split("."), "{}.{}".format))


def test_solvers_know_backends_only_by_their_interface():
    solvers = [name for name in GRAPH if name.startswith("solvers")]
    used = {b for a in solvers for b in GRAPH[a] if b.startswith("backends")}
    assert used == {
        f"backends.{name}"
        for name in (
            "base",
            "choice",
            "circuit_states",
            "local",
            "method",
            "selection",
            "vector",
        )
    }


def test_objectives_know_solvers_only_by_their_interface():
    objectives = [name for name in GRAPH if name.startswith("learning.objectives")]
    assert {b for a in objectives for b in GRAPH[a] if b.startswith("solvers")} == {"solvers.base"}


def nodes(kind):
    for name, path in MODULES.items():
        found = ast.walk(ast.parse(path.read_text("utf-8")))
        yield from ((name, node) for node in found if isinstance(node, kind))


def test_a_method_is_known_by_name_only_in_its_folder_and_the_table():
    names = set(choice.method_names()) - {"auto"}
    comparing = {
        module
        for module, node in nodes(ast.Compare)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in names
    }
    assert comparing <= {"backends.choice", "backends.circuits.method"}


def test_no_two_classes_share_a_name():
    counts = collections.Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_page_on_the_architecture_names_files_that_exist(root):
    text = (root / "docs" / "architecture.md").read_text("utf-8")
    paths = {path.relative_to(root).as_posix() for path in root.glob("[pt]*/**/*.py")}
    for named in re.findall(r"`([\w/]+(?:\.py|/))`", text):
        assert any(named in path for path in paths), named
