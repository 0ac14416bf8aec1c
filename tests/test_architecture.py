"""Imports point one way, and the interfaces can be implemented from outside."""

import ast
import dataclasses
import graphlib
import importlib.util
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from pennylane_varqbm.backends import choice
from pennylane_varqbm.backends.base import Estimate, System
from pennylane_varqbm.backends.vector import VectorBackend
from pennylane_varqbm.solvers.base import Quality, Solver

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
    shared = {"amplitudes", "base", "choice", "local"}
    assert used == {f"backends.{name}" for name in shared}


class Independent(Solver):
    """A solver from outside, for Hamiltonians with one Z on one wire."""

    @dataclasses.dataclass
    class Spins:
        up: np.ndarray
        directions: np.ndarray

        def probs(self, wires):
            return np.hstack([self.up, 1 - self.up])

        def probs_pullback(self, wires, cotangent):
            slope = -2 * self.up * (1 - self.up) * (cotangent[:, :1] - cotangent[:, 1:])
            return slope @ self.directions.T

        def quality(self):
            return Quality()

    def prepare(self, terms, coeffs, beta, directions=None):
        return self.Spins(1 / (1 + np.exp(2 * beta * coeffs)), directions)


def test_a_solver_from_outside_trains_a_model(tmp_path):
    fit = vq.QBM(["Z"], solver=Independent()).fit([0.2, 0.8], seed=0)
    assert fit.theta == pytest.approx(np.log(2), abs=1e-4)
    fit.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match=r"Independent.*solver="):
        vq.load(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json", solver=Independent()).theta == fit.theta


class ByDifferences(VectorBackend):
    """A backend from outside, which prepares states and has no gradient."""

    def __init__(self, layout, execution):
        self.program, self.words = layout.program.in_angles, layout.terms.words
        self.n_system, self.wires = len(self.words[0]), range(self.program.width)

    def circuit(self, angles):
        self.program.operations(angles, self.wires)

    def amplitudes(self, angles):
        states = [qp.matrix(self.circuit, self.wires)(row)[:, 0] for row in angles]
        return np.reshape(states, (len(angles), 2**self.n_system, -1))

    def system(self, angles, coeffs):
        hamiltonian = dict(zip(self.words, coeffs[0], strict=True))
        metric, force = reference.mclachlan(self.circuit, angles[0], hamiltonian, self.wires)
        (state,) = self.amplitudes(angles)
        image = reference.matrix(hamiltonian) @ state
        energy, square = np.vdot(state, image).real, np.vdot(image, image).real
        return Estimate(
            System(*(np.array([x]) for x in (metric, force, energy, square - energy**2)))
        )

    pullback = weighted_gradient = None


def test_a_backend_from_outside_runs_the_evolution(monkeypatch):
    monkeypatch.setitem(choice.BACKENDS, "mine", ByDifferences)
    state = vq.VarQITE(method="mine", layers=1).gibbs({"Z": 1.0})
    assert np.allclose(state.density_matrix(), reference.gibbs({"Z": 1.0}), atol=1e-3)
