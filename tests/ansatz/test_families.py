"""The families with commutators, and the tied rotations that they hold."""

import itertools

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.ansatz.families import FAMILIES
from problems import COMPLEX, heisenberg, ising, random_chain, torus, total, word

RICHER = [name for name in FAMILIES if name.startswith("commutator")]
CHAIN = {"XXI": 0.5, "YYI": 0.5, "IZZ": -1.0, "IXI": 0.4}


def ansatz_of(family, hamiltonian, layers):
    return vq.VarQITE(family, layers=layers).gibbs(hamiltonian, 0.0).ansatz


@pytest.mark.parametrize("method", ["kernel", "mps", "propagation"])
@pytest.mark.parametrize("hamiltonian", [CHAIN, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("family", ["commutator", "commutator-compact", "commutator-staircase"])
def test_tied_rotations_have_pennylanes_geometry(family, hamiltonian, method):
    ansatz = ansatz_of(family, hamiltonian, 3 if "compact" in family else 2)
    assert ansatz.program.has_ties
    params = np.random.default_rng(0).uniform(-1, 1, ansatz.initial_params.size)
    solver = vq.VarQITE(ansatz, method=method, cutoff=0 if method == "propagation" else None)
    wanted = reference.mclachlan(ansatz, params, hamiltonian, ansatz.wires)
    for found, expected in zip(solver.mclachlan(hamiltonian, params), wanted, strict=True):
        assert np.allclose(found, expected, atol=1e-8)


def test_a_wide_circuit_sums_its_tied_tangents():
    """At this size the kernel works in tiles, and its tangents meet in the middle."""
    hamiltonian = random_chain(6, np.random.default_rng(1))
    tied = ansatz_of("commutator", hamiltonian, 2)
    program = tied.program
    apart = vq.Ansatz.from_program(program.in_angles, np.zeros(len(program.moving)))
    params = np.random.default_rng(0).uniform(-1, 1, program.n_params)
    metric, force = vq.VarQITE(apart).mclachlan(hamiltonian, program.angles(params))
    found, weights = vq.VarQITE(tied).mclachlan(hamiltonian, params), program.weights.toarray()
    assert np.allclose(found[0], weights.T @ metric @ weights, atol=1e-10)
    assert np.allclose(found[1], force @ weights, atol=1e-10)


@pytest.mark.parametrize("family", RICHER)
def test_the_commutators_alone_leave_the_bell_pairs_as_they_are(family):
    ansatz = ansatz_of(family, COMPLEX, 3)
    is_tied = np.bincount(ansatz.program.tangents.owners) > 1
    params = is_tied * np.random.default_rng(0).uniform(-2, 2, len(is_tied))
    state = qp.matrix(ansatz, range(4))(params)[:, 0]
    assert is_tied.any()
    assert np.allclose(state.reshape(4, 4), np.eye(4) / 2)


@pytest.mark.parametrize("hamiltonian", [heisenberg(5), ising(6)], ids=["heisenberg", "ising"])
def test_the_first_rungs_cost_no_more_than_the_plain_families(hamiltonian):
    pairs = [("commutator", "default", 2), ("commutator-compact", "compact", 1)]
    for richer, plain, layers in [*pairs, ("commutator-shallow", "shallow", 1)]:
        first = ansatz_of(richer, hamiltonian, FAMILIES[richer].rungs[0])
        assert first.cnots == ansatz_of(plain, hamiltonian, layers).cnots


def test_on_a_dense_graph_the_second_rung_is_not_much_larger_than_the_first():
    pairs = itertools.combinations(range(8), 2)
    words = [word(8, dict.fromkeys(pair, letter)) for pair in pairs for letter in "ZX"]
    words = (*words, *total(8, "Z"), *total(8, "X"))
    first, second, third = (FAMILIES["commutator"].build(words, k) for k in (1, 2, 3))
    assert first.n_params < second.n_params < 1.5 * first.n_params
    assert third.n_params > 2 * second.n_params
    assert third.gates[: len(second.gates)] == second.gates


@tolerate_poor
@pytest.mark.parametrize(
    "pairs",
    [[*itertools.combinations(range(6), 2)], [*itertools.product(range(5), [5, 6])]],
    ids=["full", "restricted"],
)
def test_on_a_dense_graph_the_same_gates_give_a_better_distribution(pairs):
    n = 1 + np.max(pairs)
    words = [*(word(n, dict.fromkeys(pair, "Z")) for pair in pairs), *total(n, "Z")]
    solvers, errors = (vq.VarQITE("commutator", layers=1), vq.VarQITE(layers=2)), []
    for coeffs in np.random.default_rng(0).uniform(-1, 1, (7, len(words))):
        hamiltonian = dict(zip(words, coeffs, strict=True)) | dict.fromkeys(total(n, "X"), 0.3)
        wanted = reference.gibbs(hamiltonian).diagonal().real
        split, plain = (solver.gibbs(hamiltonian) for solver in solvers)
        errors.append([rel_entr(wanted, state.probs()).sum() for state in (split, plain)])
    assert (split.params.size, split.ansatz.cnots) == (plain.params.size, plain.ansatz.cnots)
    of_split, of_plain = np.mean(errors, axis=0)
    assert of_split < of_plain / 2


@pytest.mark.parametrize("hamiltonian", [ising(30), torus(4, 1.0)], ids=["chain", "square"])
def test_on_a_sparse_graph_the_first_rung_is_the_plain_circuit(hamiltonian):
    """Another order makes propagation along a chain thirty times slower."""
    words = tuple(hamiltonian)
    assert FAMILIES["commutator"].build(words, 1) == FAMILIES["default"].build(words, 2)
