"""The recipes of docs/architecture.md work from outside the package."""

import dataclasses

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from pennylane_varqbm.ansatz.families import FAMILIES, Family, compact
from pennylane_varqbm.backends import choice
from pennylane_varqbm.backends.base import Estimate, System
from pennylane_varqbm.backends.vector import VectorBackend
from pennylane_varqbm.learning.objectives import Evaluation, Objective
from pennylane_varqbm.learning.training.loop import train
from pennylane_varqbm.learning.training.model import MODELS, Model
from pennylane_varqbm.learning.training.optimizers.choice import RULES
from pennylane_varqbm.solvers.base import SOLVERS, Quality, Solver
from pennylane_varqbm.solvers.varqite.gradients.choice import GRADIENTS
from pennylane_varqbm.solvers.varqite.gradients.finite_differences import FiniteDifferences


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


def test_a_solver_from_outside_is_trained_saved_and_loaded(tmp_path, monkeypatch):
    path, fit = tmp_path / "fit.json", vq.QBM(["Z"], solver=Independent()).fit([0.2, 0.8], seed=0)
    assert fit.theta == pytest.approx(np.log(2), abs=1e-4)
    fit.save(path)
    with pytest.raises(ValueError, match=r"Independent.*solver="):
        vq.load(path)
    assert vq.load(path, solver=Independent()).theta == fit.theta
    monkeypatch.setitem(SOLVERS, "mine", Independent)
    fit.save(path)
    assert isinstance((back := vq.load(path)).model.solver, Independent)
    assert back.model.probs(back.theta) == pytest.approx([0.2, 0.8], abs=1e-4)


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

    differentiates = False
    pullback = weighted_gradient = None


def test_a_backend_from_outside_is_trained_saved_and_loaded(monkeypatch, tmp_path):
    monkeypatch.setitem(choice.BACKENDS, "mine", ByDifferences)
    solver, path = vq.VarQITE("compact", method="mine"), tmp_path / "fit.json"
    state = solver.gibbs({"Z": 1.0})
    assert np.allclose(state.density_matrix(), reference.gibbs({"Z": 1.0}), atol=1e-3)
    fit = vq.QBM(["Z"], solver=solver).fit([0.2, 0.8], "natural", 5, seed=0)
    assert fit.theta == pytest.approx(np.log(2), abs=0.01)
    assert (fit.settings["method"], fit.settings["gradient"]) == ("mine", "thermofield")
    fit.save(path)
    assert vq.load(path).model.solver.method == "mine"
    monkeypatch.undo()
    with pytest.raises(vq.FileFormatError, match="method 'mine', which is not registered"):
        vq.load(path)


def test_a_family_a_gradient_and_an_optimizer_from_outside(monkeypatch, tmp_path):
    class Halving:
        order, stops_itself = 1, False

        def identity(self):
            return "halving"

        def run(self, descent, theta, max_iter, tol):
            while len(descent.history) <= max_iter:
                here = descent.evaluate(theta, 1)
                descent.record(theta, here.loss)
                theta = theta - here.gradient / 2
            return vq.Status.MAX_ITER

    monkeypatch.setitem(FAMILIES, "twice", Family(lambda words, layers: compact(words, 2 * layers)))
    monkeypatch.setitem(GRADIENTS, "mine", FiniteDifferences())
    monkeypatch.setitem(RULES, "halving", Halving)
    model = vq.QBM(["Z"], solver=vq.VarQITE("twice", gradient="mine"))
    (fit := model.fit([0.2, 0.8], "halving", 20, seed=0)).save(tmp_path / "fit.json")
    assert fit.theta == pytest.approx(np.log(2), abs=0.01)
    back = vq.load(tmp_path / "fit.json")
    assert back.model.state(back.theta).params.size == 8
    assert (back.settings["optimizer"], back.model.solver.gradient) == ("halving", "mine")


class Line(Model):
    """A model without a solver: a straight line, by least squares."""

    n_params = 2

    def __init__(self, weight):
        self.weight, self.evaluated = weight, 0

    def objective(self, data):
        design = np.vander(np.arange(len(data)), 2)

        def evaluate(theta, order):
            self.evaluated += 1
            errors = design @ theta - data
            return Evaluation(self.weight * errors @ errors, 2 * self.weight * errors @ design)

        return Objective.without_solver(evaluate, [self.weight, list(data)], self.n_params)

    def to_spec(self):
        return {"weight": self.weight}

    @classmethod
    def from_spec(cls, spec, supplied):
        return cls(spec["weight"])


def test_a_model_without_a_solver_trains_resumes_and_saves(tmp_path, monkeypatch, capsys):
    def interrupt(iteration, theta, loss):
        if iteration == 2:
            raise KeyboardInterrupt

    data, options = [1.0, 3.0, 5.0, 7.0], {"seed": 0, "restarts": 2}
    unbroken = train(whole := Line(0.5), data, **options, progress=True)
    assert unbroken.theta == pytest.approx([2, 1], abs=1e-4)
    assert "Training" in capsys.readouterr().err
    options["checkpoint"], model = tmp_path / "run", Line(0.5)
    with pytest.warns(vq.VarQBMWarning, match="interrupted"):
        assert train(model, data, **options, callback=interrupt).status is vq.Status.INTERRUPTED
    fit = train(model, data, **options)
    assert (fit.thetas == unbroken.thetas).all()
    assert model.evaluated == whole.evaluated
    with pytest.raises(ValueError, match="lacks a derivative"):
        train(model, data, "natural")
    with pytest.raises(ValueError, match="MODELS"):
        fit.save(tmp_path / "fit.json")
    monkeypatch.setitem(MODELS, "line", Line)
    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert (back.model.weight, back.status, back.settings) == (0.5, fit.status, fit.settings)
    assert (back.theta == fit.theta).all()
