import jax
import numpy as np
import pennylane as qp
import pytest
from qiskit.quantum_info import SparsePauliOp

import pennylane_varqbm as vq
import reference
from problems import H2

WANTED = {"ZY": 1.0, "XI": -0.5}
SPELLINGS = [
    {"zy": 1, "xi": -0.5},
    [("ZY", 0.25), ("XI", -0.5), ("ZY", 0.75), ("ZZ", 0.0)],
    [(1.0, "ZY"), (-0.5, "XI"), (3.0, "II")],
    qp.Y(1) @ qp.Z(0) - 0.5 * qp.X(0) + 2 * qp.I(1),
    qp.Y(7) @ qp.Z(3) - 0.5 * qp.X(3),
    qp.Z("b") @ qp.Y("a") - 0.5 * qp.X("b"),
    qp.Hamiltonian(qp.numpy.array([1.0, -0.5]), [qp.Z(0) @ qp.Y(1), qp.X(0)]),
    qp.Hermitian(reference.matrix(WANTED), [0, 1]),
    (qp.Z(0) @ qp.Y(1) - 0.5 * qp.X(0)).pauli_rep,
]


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()])
@pytest.mark.parametrize("hamiltonian", SPELLINGS, ids=range(len(SPELLINGS)))
def test_every_spelling_gives_the_same_state(hamiltonian, solver):
    found = solver.gibbs(hamiltonian).density_matrix()
    assert np.allclose(found, reference.gibbs(WANTED), atol=2e-3)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), vq.VarQITE(steps=2)])
@pytest.mark.parametrize("hamiltonian", [{"II": 2.0}, {"ZX": 0.0}])
def test_a_constant_leaves_the_state_mixed(hamiltonian, solver):
    state = solver.gibbs(hamiltonian)
    assert np.allclose(state.density_matrix(), np.eye(4) / 4)
    assert state.log_partition == pytest.approx(reference.log_partition(hamiltonian))


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()])
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (({"Z": 1j},), ValueError, "complex"),
        ((qp.X(0) @ qp.Y(0),), ValueError, "complex"),
        (({"Z": np.nan},), ValueError, "NaN"),
        (({},), ValueError, "empty"),
        (({"Q": 1.0},), ValueError, "not a Pauli string"),
        (({"ZZ": 1.0, "X": 1.0},), ValueError, "1 letters for 2 wires"),
        ((np.eye(2),), TypeError, "pauli_decompose"),
        (({"Z": 1.0}, -1), ValueError, "beta must be >= 0"),
        (({"Z": 1.0}, np.inf), ValueError, "beta must be finite"),
        ((qp.Z(2), 1.0, [0, 1]), ValueError, "outside the wires"),
        ((qp.Z(0), 1.0, [0, 0]), ValueError, "none twice"),
        (({"X" * 40: 1.0},), MemoryError, "needs about"),
        (({"X" * 100: 1.0},), MemoryError, "needs about"),
    ],
)
def test_bad_input_names_its_cause(solver, arguments, error, message):
    with pytest.raises(error, match=message):
        solver.gibbs(*arguments)


@pytest.mark.parametrize("framework", ["autograd", "jax"])
@pytest.mark.parametrize(
    "build", [lambda c: c * qp.Z(0), lambda c: {"Z": c}, lambda c: qp.Hamiltonian([c], [qp.Z(0)])]
)
def test_differentiating_gibbs_points_to_the_model(framework, build):
    grad = qp.grad if framework == "autograd" else jax.grad
    with pytest.raises(TypeError, match=r"vq\.QBM"):
        grad(lambda c: vq.Exact().gibbs(build(c)).energy)(qp.math.array(0.5, like=framework))


def test_a_small_matrix_keeps_its_terms():
    matrix = 1e-8 * np.array([[1.2, 0.9], [0.9, -1.2]])
    state = vq.Exact().gibbs(qp.Hermitian(matrix, 0), 1e8)
    assert state.probs() == pytest.approx([0.138, 0.862], abs=1e-3)


def test_single_precision_adds_no_terms():
    matrix = reference.matrix(H2 | {"ZY": 0.1}).astype(np.complex64)
    assert len(vq.Exact().gibbs(qp.Hermitian(matrix, [0, 1])).hamiltonian.terms()[0]) == 6
    assert vq.Exact().gibbs({"Z": np.complex64(0.5 + 1e-7j)}).energy < 0


def test_rounding_in_coefficients():
    assert vq.Exact().gibbs((0.5 + 1e-11j) * qp.Z(0)).energy == pytest.approx(-np.tanh(0.5) / 2)
    with pytest.raises(ValueError, match="X is complex, with the imaginary part 1e-20"):
        vq.Exact().gibbs({"Z": 1e-20, "X": 1e-20j})


QubitOperator = type(
    "QubitOperator", (), {"__module__": "openfermion.ops.operators.qubit_operator"}
)


@pytest.mark.parametrize(
    ("operator", "converter"),
    [
        (qp.FermiC(0) * qp.FermiA(0), "jordan_wigner"),
        (SparsePauliOp("ZX"), "from_qiskit_op"),
        (QubitOperator(), "from_openfermion"),
    ],
)
def test_operators_of_other_kinds_name_their_converter(operator, converter):
    for call in (vq.Exact().gibbs, vq.QBM):
        with pytest.raises(TypeError, match=converter):
            call(operator)
