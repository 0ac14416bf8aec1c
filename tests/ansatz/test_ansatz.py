import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import COMPLEX, H2

STATE = np.exp(1j * np.arange(4)) * np.array([1, 2, 3, 4]) / 30**0.5
GENERATOR = qp.X(0) @ qp.Y(1) + 0.5 * qp.Z(0)
CIRCUITS = {
    "template": (lambda p: qp.StronglyEntanglingLayers(p.reshape(1, 3, 3), range(3)), 9),
    "state preparation": (
        lambda p: (qp.StatePrep(STATE, [0, 1]), qp.RX(p[0], 1), qp.RY(p[1], 2)),
        2,
    ),
    "basis state": (
        lambda p: (qp.BasisState([1, 0], [0, 1]), qp.SingleExcitation(p[0], [0, 1])),
        1,
    ),
    "phases": (lambda p: (qp.H(0), qp.PhaseShift(p[0], 0), qp.U3(*p[1:], 1), qp.CY([1, 2])), 4),
    "controlled": (
        lambda p: (qp.H(0), qp.H(2), qp.ctrl(qp.RX, [0, 2], [1, 0])(p[0], 1), qp.CRot(*p, [1, 0])),
        3,
    ),
    "adjoint": (lambda p: (qp.SX(1), qp.adjoint(qp.Rot)(*p, 0), qp.adjoint(qp.S)(0)), 3),
    "shared": (lambda p: (qp.RY(2 * p[0] + 0.3, 0), qp.IsingZZ(p[0] - p[1] / 2, [0, 1])), 2),
    "fixed gates": (
        lambda p: (qp.RY(p[0], 0), qp.H(1), qp.Toffoli([0, 1, 2]), qp.SWAP([0, 2]), qp.RX(p[1], 1)),
        2,
    ),
    "unitary": (lambda p: (qp.RY(p[0], 0), qp.QubitUnitary(qp.QFT.compute_matrix(2), [0, 1])), 1),
    "trotter": (lambda p: qp.TrotterProduct(GENERATOR, p[0], n=2, order=2), 1),
    "unused parameter": (lambda p: qp.RY(p[1], 0), 2),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_compiled_circuits_have_pennylanes_geometry(name):
    circuit, count = CIRCUITS[name]
    params = np.random.default_rng(0).uniform(-2, 2, count)
    hamiltonian = {"ZYI": 0.7, "IXX": -0.4, "YII": 0.3}
    solver = vq.VarQITE(vq.Ansatz(circuit, np.zeros(count), wires=range(3)))
    wanted = reference.mclachlan(circuit, params, hamiltonian, range(3))
    for found, expected in zip(solver.mclachlan(hamiltonian, params), wanted, strict=True):
        assert np.allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (lambda p: qp.RY(p[0] ** 2, 0), "not linear"),
        (lambda p: qp.RY(p[0], 0) if p[0] > 0 else qp.RX(p[0], 0), "same gates"),
        (lambda p: qp.BitFlip(0.1, 0), "transform"),
        (lambda p: (qp.RY(p[0], 0), qp.probs(0)), "measurements"),
        (lambda p: (qp.RY(p[0], 0), qp.BasisState([1], 0)), "Move it first"),
        (lambda p: None, "no gate"),
    ],
)
def test_unsuitable_circuits_are_refused(circuit, message):
    with pytest.raises(ValueError, match=message):
        vq.Ansatz(circuit, [0.1])


def test_gibbs_checks_the_start():
    ansatz = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.CNOT([0, 1])), [1.0])
    with pytest.raises(ValueError, match="maximally mixed"):
        vq.VarQITE(ansatz).gibbs(qp.Z(0))
    with pytest.raises(ValueError, match="maximally mixed"):
        vq.VarQITE(ansatz).resources(qp.Z(0), gradient=True)
    with pytest.raises(ValueError, match="needs 4"):
        vq.VarQITE(vq.Ansatz.from_paper("H1")).gibbs(H2)


@pytest.mark.parametrize(
    "ansatz",
    [vq.Ansatz.from_paper(name) for name in ("H1", "H2", "bell", "H3")]
    + [vq.Ansatz.hardware_efficient(2), vq.Ansatz.from_terms(COMPLEX)],
)
def test_built_in_circuits_start_maximally_mixed(ansatz):
    n = len(ansatz.wires) // 2

    @qp.qnode(qp.device("default.qubit"))
    def start():
        ansatz(ansatz.initial_params)
        return qp.density_matrix(range(n))

    assert np.allclose(start(), np.eye(2**n) / 2**n)


@tolerate_poor
def test_hardware_efficient_prepares_a_gibbs_state():
    assert vq.VarQITE(vq.Ansatz.hardware_efficient(2)).gibbs(H2).fidelity() > 0.99


def test_labels_of_a_users_ansatz_are_matched():
    def circuit(params):
        qp.RY(params[0], "ancilla")
        qp.CNOT(["ancilla", "system"])

    state = vq.VarQITE(vq.Ansatz(circuit, [np.pi / 2], ["ancilla", "system"])).gibbs(qp.Z("system"))
    assert state.circuit_wires == ("system", "ancilla")
    assert np.allclose(state.density_matrix(), reference.gibbs({"Z": 1}), atol=1e-3)
