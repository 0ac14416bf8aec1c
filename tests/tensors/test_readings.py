"""Gates on a matrix-product state, and its readings, against a state vector."""

import numpy as np
import pennylane as qp
import pytest
from scipy.stats import unitary_group

import reference
from pennylane_varqbm.operators.terms import without_identities
from pennylane_varqbm.tensors.operators import Truncation
from pennylane_varqbm.tensors.states import MatrixProductState, TooEntangled

SITES, WIRES = [(2,), (0,), (3,), (1,), (4,)], range(5)
WORDS = ["ZIIII", "IXYII", "YIIIZ", "IIIXI", "IIZZI"]


def entangled(max_bond=16):
    state = MatrixProductState(SITES, np.array([1.0, 0]), Truncation(0.0, max_bond))
    vector = np.eye(32, dtype=complex)[0]
    for seed, sites in enumerate([(0, 1), (2, 3, 4), (1, 4), (1, 2), (3,)]):
        gate, wires = (
            unitary_group.rvs(2 ** len(sites), random_state=seed),
            [SITES[k][0] for k in sites],
        )
        if sites == (1, 4):
            state.apply_pair(gate.reshape(2, 2, 2, 2), state.span(wires))
        else:
            state.apply(gate, state.span(wires))
        vector = qp.math.expand_matrix(gate, wires, WIRES) @ vector
    return state.readings(), np.outer(vector, vector.conj())


def test_means_covariances_and_reduced_states():
    (readings, rho), words = entangled(), [without_identities(word) for word in WORDS]
    matrices = [reference.matrix({word: 1}) for word in WORDS]
    means = np.array([np.trace(rho @ own).real for own in matrices])
    products = np.array([[np.trace(rho @ a @ b).real for b in matrices] for a in matrices])
    assert np.allclose(readings.means(words), means)
    assert np.allclose(readings.covariances(words, words), products - np.outer(means, means))
    assert np.allclose(
        readings.covariances(words[:2], words), (products - np.outer(means, means))[:2]
    )
    assert np.allclose(readings.density_matrix([4, 0, 2]), qp.math.reduce_dm(rho, [4, 0, 2]))
    assert np.allclose(readings.probs([1, 3]), qp.math.reduce_dm(rho, [1, 3]).diagonal())


def test_samples_follow_the_distribution():
    readings, rho = entangled()
    rows = readings.samples(WIRES, 50_000, np.random.default_rng(0))
    found = np.bincount(rows @ 2 ** np.arange(5)[::-1], minlength=32) / len(rows)
    assert np.allclose(found, rho.diagonal(), atol=0.006)


def test_a_state_that_does_not_fit_says_so():
    with pytest.raises(TooEntangled):
        entangled(max_bond=1)
