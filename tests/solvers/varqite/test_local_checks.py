"""Long chains are judged where they are worst, and each reading on its own."""

import warnings

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.backends import circuit_states
from pennylane_varqbm.solvers.varqite import referee
from problems import cluster, ising, word

PROPAGATION = vq.VarQITE(method="propagation")
NAMED = vq.VarQITE(method="propagation", layers=2)


BONDS = {word(16, {k: "Z", k + 1: "Z"}): -1.0 for k in range(15)}


def limit_bonds(monkeypatch, bond):
    monkeypatch.setattr(circuit_states, "LARGEST_BOND", bond)
    monkeypatch.setattr(referee, "reference_state", lambda *_: None)


def test_a_far_correlator(monkeypatch):
    far = qp.Z(0) @ qp.Z(15)
    assert PROPAGATION.gibbs(BONDS, 1.5).expval(far) == pytest.approx(np.tanh(1.5) ** 15, abs=3e-3)
    limit_bonds(monkeypatch, 1)  # As on a lattice that no chain holds.
    state = NAMED.gibbs(BONDS, 1.5)
    assert state.expval(qp.Z(3) @ qp.Z(5)) == pytest.approx(np.tanh(1.5) ** 2, abs=3e-3)
    with pytest.warns(vq.AccuracyWarning, match="This observable .* Truncation moves it"):
        state.expval(far)


@pytest.mark.parametrize("bond", [64, 1])
def test_a_local_error_is_not_averaged_away(monkeypatch, bond):
    limit_bonds(monkeypatch, bond)
    with pytest.warns(vq.AccuracyWarning, match="probably poor.*worst 4"):
        NAMED.gibbs(cluster(40))


def test_each_reading_is_checked():
    with pytest.warns(vq.AccuracyWarning):
        state = NAMED.gibbs(cluster(40))
    assert state.expval(qp.X(20)) == pytest.approx(np.tanh(0.3), abs=1e-3)
    for read in (state.probs, state.density_matrix, lambda wires: state.sample(1, 0, wires)):
        with pytest.warns(vq.AccuracyWarning, match="off by .* more layers"):
            read([1, 2])


@pytest.mark.parametrize("bond", [64, 1])
def test_a_hard_spot_is_refined_with_or_without_a_reference(monkeypatch, bond):
    limit_bonds(monkeypatch, bond)
    state = PROPAGATION.gibbs(cluster(20))
    wanted = np.vdot(reference.matrix({"IZZ": 1}), reference.gibbs(cluster(3))).real
    assert state.expval(qp.Z(1) @ qp.Z(2)) == pytest.approx(wanted, abs=0.02)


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


def blockaded_atoms():
    n = [(qp.I(k) - qp.Z(k)) / 2 for k in range(3)]
    return sum(0.625 * qp.X(k) - 1.2 * n[k] for k in range(3)) + 150 * (n[0] @ n[1] + n[1] @ n[2])


@pytest.mark.parametrize(
    ("ansatz", "hamiltonian", "beta", "wanted"),
    [
        ("shallow", qp.spin.transverse_ising("chain", [30], h=1.5), 3, 0.67),
        (None, blockaded_atoms(), 1, 1.11),
    ],
)
def test_a_wrong_entropy_warns(ansatz, hamiltonian, beta, wanted):
    with warnings.catch_warnings(action="ignore"):
        state = vq.VarQITE(ansatz or "default", method="propagation").gibbs(hamiltonian, beta)
    with pytest.warns(vq.AccuracyWarning, match="entropy .* may be off"):
        assert abs(state.entropy - wanted) == pytest.approx(state.error("entropy"), abs=0.015)
    off = abs(state.log_partition - vq.MatrixProduct().gibbs(hamiltonian, beta).log_partition)
    assert state.error("log_partition") == pytest.approx(off, abs=0.02)  # It is within tolerance.


def test_samples_and_correlations_of_a_whole_chain():
    state = PROPAGATION.gibbs(ising(20), 0.5)
    spins, found = 1 - 2 * state.sample(10_000, seed=0), state.correlations()
    assert np.allclose(spins.T @ spins / len(spins), found, atol=0.045)
    wanted = reference.ising_strings(np.ones(19), np.ones(20), 0.5, [(3, 5)])
    assert found[3, 5] == pytest.approx(wanted[0], abs=5e-3)
