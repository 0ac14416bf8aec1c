"""Each message that names a cure is provoked, and its cure is then followed."""

import warnings

import numpy as np
import pennylane as qp
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeKyoto

import pennylane_varqbm as vq
from pennylane_varqbm.solvers.varqite.growth import search
from problems import H2, cluster, heisenberg, ising, user_ansatz

SHOTS, DATA = [0.25, 0.5, 0, 0.25], [0.1, 0.2, 0.3, 0.4]


def sampled(ansatz="compact", shots=1000, wires=None, **settings):
    device = qp.device("default.qubit", wires=wires)
    return vq.VarQITE(ansatz, device=device, shots=shots, seed=0, **settings)


def propagated(**settings):
    return vq.VarQITE(method="propagation", **settings)


def turning(start):
    return vq.VarQITE(vq.Ansatz(lambda p: qp.RY(p[0], 0), [start]))


def gibbs(solver, hamiltonian=H2, beta=1.0, **options):
    return lambda: solver.gibbs(hamiltonian, beta, **options)


def fit(solver=None, data=DATA, terms=("ZZ", "ZI", "IZ"), **options):
    return lambda: vq.QBM(list(terms), solver=solver).fit(data, seed=0, **options)


def slope(solver, theta=(0.5, 0.3)):
    return lambda: vq.QBM(["ZZ", "XI"], solver=solver).loss_and_grad(theta, DATA)


EXACT, WIDE = vq.Exact(), np.eye(16, dtype=int)


HARD, MOMENTS = cluster(3), vq.Moments({"ZZ": -0.5, "ZI": 0.2, "IZ": 0.1})


FERMIONS = qp.FermiC(0) * qp.FermiA(0)


# The words of the cure in the message, the call that gets it, and the call that follows it.
MPS = vq.VarQITE(method="mps")
CURES = [
    ("more layers", gibbs(vq.VarQITE(layers=2), HARD), gibbs(vq.VarQITE(layers=4), HARD)),
    ("infidelity=", gibbs(vq.VarQITE("compact"), HARD), gibbs(vq.VarQITE(infidelity=1e-3), HARD)),
    ("steps=None", gibbs(vq.VarQITE(steps=1), beta=4), gibbs(vq.VarQITE(), beta=4)),
    ("more shots", gibbs(sampled(shots=3)), gibbs(sampled(shots=3000))),
    ("Raise max_steps", gibbs(vq.VarQITE(max_steps=1)), gibbs(vq.VarQITE(max_steps=99))),
    (
        "a family with infidelity=",
        gibbs(vq.VarQITE(layers=1, infidelity=1e-3), HARD),
        gibbs(vq.VarQITE(infidelity=1e-3), HARD),
    ),
    (
        "initial_params",
        lambda: turning(1e-9).evolve(qp.Z(0), 20),
        lambda: turning(0.1).evolve(qp.Z(0), 20),
    ),
    (
        "use evolve()",
        gibbs(vq.VarQITE(vq.Ansatz(lambda p: qp.RY(p[0], 0), [1.0], [0, 1])), qp.Z(0)),
        lambda: turning(1.0).evolve(qp.Z(0), 1),
    ),
    (
        "fixed steps",
        gibbs(sampled(shots=None, max_circuits=999)),
        gibbs(sampled(shots=None, max_circuits=999, steps=10)),
    ),
    (
        "'overlap'",
        gibbs(sampled(wires=4, method="hadamard")),
        gibbs(sampled(wires=4, method="overlap")),
    ),
    (
        "method='propagation'",
        gibbs(vq.VarQITE(), ising(20), 0.3),
        gibbs(propagated(), ising(20), 0.3),
    ),
    ("method='mps'", gibbs(EXACT, ising(20), 0.3), gibbs(MPS, ising(20), 0.3)),
    (
        "more layers",
        gibbs(propagated(layers=2), cluster(20)),
        gibbs(propagated(layers=4), cluster(20)),
    ),
    (
        "Leave out cutoff",
        gibbs(propagated(cutoff=0.05), ising(12), 0.6),
        gibbs(propagated(), ising(12), 0.6),
    ),
    (
        "a few wires",
        lambda: propagated().gibbs(ising(14), 0.1).probs(),
        lambda: propagated().gibbs(ising(14), 0.1).probs(range(12)),
    ),
    ("gradient='auto'", slope(propagated(gradient="analytic")), slope(propagated())),
    (
        "gradient='auto'",
        slope(vq.VarQITE(user_ansatz(), gradient="thermofield"), (0, 0)),
        slope(vq.VarQITE(user_ansatz()), (0, 0)),
    ),
    (
        "gradient='analytic'",
        slope(vq.VarQITE(gradient="thermofield"), (4, 3)),
        slope(vq.VarQITE(gradient="analytic"), (4, 3)),
    ),
    (
        "optimizer='natural'",
        fit(sampled(), optimizer="l-bfgs-b"),
        fit(sampled(), optimizer="natural"),
    ),
    ("more iterations", fit(EXACT, MOMENTS, max_iter=1), fit(EXACT, MOMENTS, max_iter=20)),
    ("Leave it out", fit(optimizer="natural", stepsize=0.1), fit(optimizer="natural")),
    ("Divide counts", fit(data=[1, 2, 3, 4]), fit(data=np.array([1, 2, 3, 4]) / 10)),
    ("booleans", fit(EXACT, [[1, 1]], max_iter=5), fit(EXACT, [[True, True]], max_iter=5)),
    (
        "threshold",
        fit(data=[[0.2, 3], [2, 3]], max_iter=2),
        fit(data=np.array([[0.2, 3], [2, 3]]) > 1, max_iter=2),
    ),
    (
        "key.replace",
        fit(data={"0 1": 3}, max_iter=2),
        fit(data={"0 1".replace(" ", ""): 3}, max_iter=2),
    ),
    (
        "vq.Exact()",
        lambda: vq.QBM.ising(16, fields="Z").fit(WIDE, max_iter=1),
        lambda: vq.QBM.ising(16, fields="Z", solver=EXACT).fit(WIDE, max_iter=1),
    ),
    (
        "method='mps'",
        lambda: vq.QBM.ising(2, 16, "chain").fit(DATA, max_iter=1, seed=0),
        lambda: vq.QBM.ising(2, 16, "chain", solver=MPS).fit(DATA, max_iter=1, seed=0),
    ),
    (
        "with_solver",
        lambda: vq.QBM(["Z"], solver=EXACT).params_jacobian([1]),
        lambda: vq.QBM(["Z"], solver=EXACT).with_solver(vq.VarQITE()).params_jacobian([1]),
    ),
    ("jordan_wigner", gibbs(EXACT, FERMIONS), gibbs(EXACT, qp.jordan_wigner(FERMIONS))),
    (
        "from_qiskit_op",
        gibbs(EXACT, SparsePauliOp("ZX")),
        gibbs(EXACT, qp.from_qiskit_op(SparsePauliOp("ZX"))),
    ),
    ("pauli_decompose", gibbs(EXACT, np.eye(2)), gibbs(EXACT, qp.pauli_decompose(np.eye(2)))),
    ("wires=[...]", gibbs(EXACT, {}), gibbs(EXACT, {}, wires=[0])),
    (
        "loosen max_cnots",
        lambda: vq.Ansatz.grow(H2, max_cnots=2),
        lambda: vq.Ansatz.grow(H2, max_cnots=20),
    ),
    ("method='mps'", lambda: vq.Ansatz.grow(ising(9)), gibbs(MPS, ising(9), 0.5)),
]


@pytest.mark.parametrize(("words", "fault", "cure"), CURES, ids=[case[0] for case in CURES])
def test_following_the_cure_succeeds(words, fault, cure):
    with pytest.raises(
        (vq.VarQBMError, vq.VarQBMWarning, ValueError, TypeError, MemoryError)
    ) as caught:
        fault()
    assert words in str(caught.value)
    with warnings.catch_warnings(action="error", category=vq.VarQBMWarning):
        cure()


def test_growth_without_limits_does_not_advise_to_lift_them(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROTATIONS", 4)
    with pytest.warns(vq.AccuracyWarning, match=r"infidelity=0\.001.*no other cure"):
        vq.Ansatz.grow(heisenberg(3), infidelity=1e-3)
    assert vq.VarQITE(infidelity=1e-3).gibbs(heisenberg(3)).fidelity() > 0.999


def test_the_right_thing_is_blamed():
    state = vq.VarQITE().gibbs({"Z": 1.0})
    with pytest.raises(TypeError, match="index must be a whole number"):
        state.at(0.5)
    with pytest.raises(ValueError, match="observable's coefficients must be real"):
        state.susceptibility(qp.Z(0) @ qp.X(0))
    device = qp.device("qiskit.remote", wires=3, backend=FakeKyoto())
    with pytest.raises(ValueError, match="chip has no 3 qubits that working couplers join"):
        vq.VarQITE("compact", device=device, shots=100).gibbs({"Z": 1.0})
