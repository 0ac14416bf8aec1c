"""Shots in other bases than Z, against the probabilities of a dense state."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import ising

H = {"XYI": 0.5, "YXI": -0.5, "IXX": 0.6, "IYY": 0.6, "ZII": 0.4, "IZZ": -0.3}
STATES = {
    "exact": lambda **options: vq.Exact().gibbs(H, **options),
    "chain": lambda **options: vq.MatrixProduct().gibbs(H, **options),
    "kernel": lambda **options: vq.VarQITE().gibbs(H, **options),
    "mps": lambda **options: vq.VarQITE(method="mps").gibbs(H, **options),
    "device": lambda **options: vq.VarQITE().gibbs(H, **options).on(qp.device("default.qubit"), 9),
}


@pytest.mark.parametrize("particles", [None, 1])
@pytest.mark.parametrize("prepare", STATES.values(), ids=STATES)
def test_each_shot_is_read_in_its_own_bases(prepare, particles):
    rho = reference.canonical(H, 1.0, {(0, 1, 2): 1})[0] if particles else reference.gibbs(H)
    bases = np.tile(["XYZ", "YXX", "ZYY"], 10_000)
    rows = prepare(particles=particles).sample(len(bases), seed=0, bases=bases)
    for basis in set(bases):
        signs = 1 - 2 * rows[bases == basis]
        for wires in [[0], [0, 1], [1, 2], [0, 1, 2]]:
            letters = "".join(basis[k] if k in wires else "I" for k in range(3))
            wanted = np.trace(rho @ reference.matrix({letters: 1.0})).real
            assert signs[:, wires].prod(axis=1).mean() == pytest.approx(wanted, abs=0.04)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.MatrixProduct()])
def test_bases_follow_the_order_of_the_wires(solver):
    state = solver.gibbs({"XII": 9.0, "IZI": 1.0, "IIY": -9.0})
    for bases in ("yx", ["Y", "X"], [1, 0], np.tile([1, 0], (5, 1))):
        assert state.sample(5, 0, [2, 0], bases=bases).tolist() == [[0, 1]] * 5


def test_a_model_learns_back_from_random_bases():
    model = vq.QBM.ising(3, graph="chain", fields="XY", tied=True, solver=vq.Exact())
    theta, recipes = [-0.7, 0.5, -0.3], np.random.default_rng(0).integers(3, size=(5000, 3))
    fit = model.fit(vq.Snapshots(model.sample(theta, 5000, 1, bases=recipes), recipes), seed=0)
    assert (np.abs(fit.theta - theta) < 3 * fit.stderr).all()


@pytest.mark.parametrize("bases", ["XZ", "XQZ", [0, 1, 3], ["XZZ"] * 3, [0.5] * 3, ""])
def test_bases_that_do_not_fit_are_refused(bases):
    with pytest.raises(ValueError, match="bases must hold"):
        vq.Exact().gibbs(ising(3)).sample(4, bases=bases)
