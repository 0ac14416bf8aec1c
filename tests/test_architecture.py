"""Imports point one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pennylane_varqbm as vq

PACKAGE = Path(vq.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# From the bottom up. A module belongs to the last entry that begins its name.
LAYERS = ["", "ansatz", "backends", "solvers", "solvers.varqite", "learning", "template", "plot"]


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


def test_solvers_know_backends_only_by_their_interface():
    used = {b for a in GRAPH if a.startswith("solvers") for b in GRAPH[a] if b.startswith("back")}
    shared = {"amplitudes", "base", "choice", "device", "estimate", "local", "transforms"}
    shared |= {"tensors.chain", "tensors.states"}  # The reference that checks long chains.
    assert used == {f"backends.{name}" for name in shared}
