import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import COMPLEX, split

RHO = reference.gibbs(COMPLEX)
MEANS = {word: np.vdot(reference.matrix({word: 1}), RHO).real for word in COMPLEX}
SAMPLED = vq.VarQITE(layers=2, device=qp.device("default.qubit"), shots=20_000, seed=0)


@pytest.mark.parametrize(
    "solver", [vq.Exact(), vq.VarQITE(), vq.VarQITE(method="propagation"), SAMPLED]
)
def test_the_hamiltonian_comes_back_on_every_solver(solver):
    words, theta = split(COMPLEX)
    fit = vq.QBM(words, solver=solver).fit(vq.Moments(MEANS | {"ZZ": 0.0}), seed=0)
    assert fit.theta == pytest.approx(theta, abs=0.05 if solver.shots else 0.02)


def test_the_loss_is_the_relative_entropy_plus_the_datas_entropy():
    model, theta = vq.QBM(list(COMPLEX), solver=vq.Exact()), [0.1, 0.2, 0.3]
    levels = np.linalg.eigvalsh(RHO)
    assert model.loss(theta, vq.Moments(MEANS)) == pytest.approx(
        model.loss(theta, RHO) - levels @ np.log(levels)
    )


def test_operators_as_keys_and_shared_terms():
    field = qp.Z("a") + qp.Z("b")
    model = vq.QBM([field], solver=vq.Exact())
    for values in [{field: -2 * np.tanh(0.4)}, {qp.Z("b"): -np.tanh(0.4), "ZI": -np.tanh(0.4)}]:
        assert model.fit(vq.Moments(values), seed=0).theta == pytest.approx([0.4], abs=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ZY": 0.1, "XI": 0.1}, "term 2, which holds ZI"),
        (MEANS | {"ZI": 1.5}, "No state gives 'ZI'"),
        (MEANS | {"ZI": np.nan}, "finite"),
        (MEANS | {"Z": 0.1}, "1 letters for 2 wires"),
        ({}, "empty"),
    ],
)
def test_bad_moments(values, message):
    with pytest.raises(ValueError, match=message):
        vq.QBM(list(COMPLEX)).fit(vq.Moments(values))


@pytest.mark.parametrize("optimizer", [None, "l-bfgs-b"])
def test_moments_that_no_state_has_are_reported(optimizer):
    with pytest.warns(vq.AccuracyWarning) as caught:
        vq.QBM(["Z", "X"], solver=vq.Exact()).fit(
            vq.Moments({"Z": 0.9, "X": 0.9}), optimizer, 20, 0
        )
    assert "does not reproduce the moments" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::pennylane_varqbm.AccuracyWarning")
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_the_loss_of_a_coarse_state_is_the_same_on_a_simulator(device):
    def loss(**settings):
        model = vq.QBM(list(COMPLEX), solver=vq.VarQITE(steps=2, layers=1, **settings))
        return model.loss([1.5, -1.0, 0.8], vq.Moments(MEANS))

    assert loss(device=qp.device(device)) == pytest.approx(loss(), abs=1e-8)
