"""Long chains are judged where they are worst, and each reading on its own."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.tensors.chain import Chain
from problems import cluster, ising, word

PROPAGATION = vq.VarQITE(method="propagation")


BONDS = {word(16, {k: "Z", k + 1: "Z"}): -1.0 for k in range(15)}


def test_a_far_correlator(monkeypatch):
    far = qp.Z(0) @ qp.Z(15)
    assert PROPAGATION.gibbs(BONDS, 1.5).expval(far) == pytest.approx(np.tanh(1.5) ** 15, abs=3e-3)
    monkeypatch.setattr(Chain, "LARGEST_BOND", 1)  # As on a lattice that no chain holds.
    state = PROPAGATION.gibbs(BONDS, 1.5)
    assert state.expval(qp.Z(3) @ qp.Z(5)) == pytest.approx(np.tanh(1.5) ** 2, abs=3e-3)
    with pytest.warns(vq.AccuracyWarning, match="Truncation may move this observable"):
        state.expval(far)


@pytest.mark.parametrize("bond", [64, 1])
def test_a_local_error_is_not_averaged_away(monkeypatch, bond):
    monkeypatch.setattr(Chain, "LARGEST_BOND", bond)
    with pytest.warns(vq.AccuracyWarning, match="probably poor.*worst 4"):
        PROPAGATION.gibbs(cluster(40))


def test_a_reading_answers_for_itself():
    with pytest.warns(vq.AccuracyWarning):
        state = PROPAGATION.gibbs(cluster(40))
    assert state.expval(qp.X(20)) == pytest.approx(np.tanh(0.3), abs=1e-3)
    for read in (state.probs, state.density_matrix, lambda wires: state.sample(1, 0, wires)):
        with pytest.warns(vq.AccuracyWarning, match="differs from that of the Gibbs state"):
            read([1, 2])


def test_a_request_holds_for_the_worst_spot():
    state = vq.VarQITE(method="propagation", infidelity=0.01).gibbs(cluster(30))
    assert reference.fidelity(state.density_matrix([0, 1, 2]), reference.gibbs(cluster(3))) > 0.99


def test_the_entropy_of_a_very_cold_chain():
    assert PROPAGATION.gibbs({"ZZI": -1, "IZZ": -1}, 1000).entropy == pytest.approx(
        np.log(2), abs=0.01
    )


def test_the_promised_wires_can_be_read():
    free = PROPAGATION.gibbs({word(12, {k: "Z"}): -1.0 for k in range(12)})
    assert free.probs()[0] == pytest.approx((1 + np.exp(-2)) ** -12, abs=1e-3)
    state, wires = PROPAGATION.gibbs(ising(30)), [14, 9, 11, 10, 13, 12]
    bonds, fields = np.split(reference.ising_means(np.ones(29), np.ones(30)), [29])
    cube = state.probs(range(9, 21)).reshape(4, -1)
    assert cube.sum(axis=1) @ [1, -1, -1, 1] == pytest.approx(bonds[9], abs=0.01)
    rho = state.density_matrix(wires)
    for letters, wanted in [("IZIZII", bonds[9]), ("XIIIII", fields[14])]:
        assert np.vdot(reference.matrix({letters: 1}), rho) == pytest.approx(wanted, abs=0.01)


@tolerate_poor
@pytest.mark.parametrize("ansatz", [None, "compact", vq.Ansatz.hardware_efficient(4)])
def test_chains_read_any_circuit_as_pennylane_does(ansatz):
    hamiltonian = {"ZIIY": 0.6, "XYZI": -0.5, "IIXX": 0.4, "IYII": 0.3, "ZIZI": 0.5}
    state = vq.VarQITE(ansatz, 2, method="propagation").gibbs(hamiltonian)

    @qp.qnode(qp.device("default.qubit"))
    def wanted():
        state.circuit()
        return qp.density_matrix([3, 0, 1]), qp.probs([2, 0]), qp.expval(qp.Y(0) @ qp.X(3))

    found = state.density_matrix([3, 0, 1]), state.probs([2, 0]), state.expval({"YIIX": 1})
    assert all(np.allclose(a, b, atol=1e-4) for a, b in zip(found, wanted(), strict=True))


def test_a_chain_that_will_explode_says_so_at_its_start():
    with pytest.raises(vq.VarQBMWarning, match="may not finish"):  # Warnings are errors here.
        PROPAGATION.gibbs(qp.spin.heisenberg("chain", [20]))
    assert PROPAGATION.gibbs(qp.spin.heisenberg("chain", [20]), 0.1).energy < -5
