"""A poor state gets a warning, and a good one gets none."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq


@pytest.mark.parametrize("n", [4, 11])
def test_a_pure_start_that_is_stuck_warns(n):
    ansatz = vq.Ansatz(lambda p: qp.BasicEntanglerLayers(p, range(n)), np.zeros((2, n)))
    hamiltonian = qp.spin.transverse_ising("chain", [n], coupling=-1.0, h=0.01)
    with pytest.warns(vq.AccuracyWarning, match="initial_params"):
        vq.VarQITE(ansatz).evolve(hamiltonian, 3)


def test_a_stuck_start_that_is_too_wide_to_check_warns():
    ansatz = vq.Ansatz(lambda p: [qp.RZ(p[k], k) for k in range(24)], np.zeros(24))
    hamiltonian = qp.spin.transverse_ising("chain", [24], coupling=-1.0, h=0.001)
    with pytest.warns(vq.AccuracyWarning, match="initial_params"):
        vq.VarQITE(ansatz, method="propagation").evolve(hamiltonian, 3)


def test_a_bias_that_shots_do_not_cure():
    hamiltonian = {"ZZ": 1, "ZI": -0.2, "IX": 0.3}
    settings = {"device": qp.device("default.qubit"), "shots": 100_000, "seed": 0}
    with pytest.warns(vq.AccuracyWarning, match="More shots will not cure that"):
        vq.VarQITE(**settings).gibbs(hamiltonian)
    state = vq.VarQITE("compact", **settings).gibbs(hamiltonian)
    assert state.expval(qp.Z(0)) == pytest.approx(0.197, abs=0.05)
