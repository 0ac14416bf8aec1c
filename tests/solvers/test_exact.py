"""Diagonalisation at its extremes."""

import jax
import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference


def test_degenerate_spectrum():
    model, data = vq.QBM.ising(2, hidden=1, solver=vq.Exact()), [0.1, 0.2, 0.3, 0.4]
    theta = np.zeros(model.n_params)
    wanted = reference.differences(lambda t: model.loss(t, data), theta)
    assert np.allclose(model.loss_and_grad(theta, data)[1], wanted, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_overflow():
    state = vq.Exact().gibbs({"Z": 500})
    assert state.probs().tolist() == [0, 1]
    assert state.log_partition == 500
    assert np.isfinite(
        vq.QBM(["Z", "X"], solver=vq.Exact()).loss_and_grad([500, 1], [0.5] * 2)[1]
    ).all()


def test_hopping_in_the_hubbard_dimer():
    state = vq.Exact().gibbs(qp.spin.fermi_hubbard("chain", [2], 1, 4))
    hopping = qp.jordan_wigner(qp.FermiC(0) * qp.FermiA(2))
    assert state.expval(hopping) == pytest.approx(0.159, abs=1e-3)


def test_what_needs_a_circuit_or_a_gradient_names_its_tool():
    with pytest.raises(AttributeError, match=r"vq\.VarQITE"):
        vq.Exact().gibbs(qp.Z(0)).on(qp.device("default.qubit"))
    model = vq.QBM(["Z"], solver=vq.Exact())
    for function in (
        lambda x: model.state(x).expval(qp.Z(0)),
        lambda x: vq.Exact().gibbs(qp.Z(0), x[0]).expval(qp.Z(0)),
        lambda x: model.state([1.0]).expval(x[0] * qp.Z(0)),
    ):
        with pytest.raises(TypeError, match=r"template vq\.VarQBM"):
            jax.grad(function)(jax.numpy.ones(1))


def test_a_molecule_that_is_too_large_for_the_kernel_is_sent_here():
    rng = np.random.default_rng(0)
    words = ["".join(letters) for letters in rng.choice(list("IXYZ"), (630, 12))]
    with pytest.raises(MemoryError, match=r"Use vq\.Exact\(\)") as caught:
        vq.VarQITE().gibbs(dict.fromkeys(words, 0.01))
    assert "propagation" not in str(caught.value)
