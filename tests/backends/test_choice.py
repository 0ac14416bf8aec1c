"""A method describes itself, and one from outside gets what the built-in ones get."""

import pennylane as qp
import pytest

import pennylane_varqbm as vq
from pennylane_varqbm.backends import choice
from pennylane_varqbm.backends.circuits.method import MEASURED
from pennylane_varqbm.backends.method import Method


def on_the_kernel(layout, execution):
    return choice.simulator(layout)


def by_overlaps(layout, execution):
    return MEASURED(layout, execution._replace(method="overlap"))


def test_a_plain_factory_leaves_the_readings_to_a_device(monkeypatch):
    monkeypatch.setitem(choice.BACKENDS, "mine", on_the_kernel)
    with qp.Tracker(device := qp.device("default.qubit")) as tracker:
        state = vq.VarQITE(method="mine", device=device, shots=4000, seed=0).gibbs(qp.Z(0))
        assert not tracker.totals
        assert state.energy == pytest.approx(-0.76, abs=0.04)
    assert tracker.totals["shots"] == 4000


def test_a_factory_that_measures_is_refused_until_it_says_so(monkeypatch):
    settings = {"method": "mine", "device": qp.device("default.qubit"), "shots": 4000, "seed": 0}
    monkeypatch.setitem(choice.BACKENDS, "mine", by_overlaps)
    with pytest.raises(ValueError, match="classical=False, measures=True"):
        vq.VarQITE(**settings).gibbs(qp.Z(0))
    monkeypatch.setitem(
        choice.BACKENDS, "mine", Method(by_overlaps, classical=False, measures=True)
    )
    assert vq.VarQITE(**settings).gibbs(qp.Z(0)).fidelity() > 0.99


def test_a_method_gets_its_own_family_gradient_and_options(monkeypatch, tmp_path):
    own = {"family": "compact", "gradients": ("finite-diff",), "options": ("cutoff",)}
    monkeypatch.setitem(choice.BACKENDS, "mine", Method(on_the_kernel, **own))
    model = vq.QBM(["Z"], solver=vq.VarQITE(method="mine", cutoff=0.01))
    fit = model.fit([0.2, 0.8], "adam", 1, seed=0)
    chosen = [fit.settings[name] for name in ("ansatz", "layers", "gradient", "cutoff")]
    assert chosen == ["commutator-compact", 1, "finite-diff", 0.01]
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model.solver.cutoff == 0.01
    with pytest.raises(ValueError, match="only to method='propagation' or 'mine'"):
        vq.VarQITE(cutoff=0.01)
