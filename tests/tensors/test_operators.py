"""Matrix-product operators against their dense matrices."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import reference
from pennylane_varqbm.operators.terms import without_identities
from pennylane_varqbm.tensors.operators import MatrixProductOperator, Truncation, cut
from pennylane_varqbm.tensors.pauli_sums import PauliSum
from problems import j1_j2, random_chain

EXACT = Truncation(0.0, 999)


def pauli_sum(hamiltonian):
    words = [without_identities(word) for word in hamiltonian]
    return PauliSum(words, np.array([*hamiltonian.values()]), len(next(iter(hamiltonian))))


def dense(tensors):
    def joined(a, b):
        return np.einsum("loim,mpjr->lopijr", a, b).reshape(len(a), 2 * a.shape[1], -1, b.shape[3])

    return functools.reduce(joined, tensors)[0, :, :, 0]


def matrix_of(operator):
    tensors = operator.tensors
    if operator.is_reversed:
        tensors = [tensor.transpose(3, 1, 2, 0) for tensor in tensors[::-1]]
    return np.exp(operator.log_norm) * dense(tensors)


@given(seed=st.integers(0, 999), n=st.integers(1, 6))
def test_sums_and_their_products(seed, n):
    first, second = (random_chain(n, np.random.default_rng([seed, k]), reach=n) for k in (0, 1))
    a, b = (MatrixProductOperator.from_tensors(pauli_sum(h).tensors()) for h in (first, second))
    assert np.allclose(matrix_of(a), reference.matrix(first))
    assert np.allclose(matrix_of(a.turned(EXACT)), reference.matrix(first))
    product = a.times(b, EXACT)
    assert np.allclose(matrix_of(product), reference.matrix(first) @ reference.matrix(second))
    for tensor in product.tensors:
        rows = tensor.reshape(len(tensor), -1)
        assert np.allclose(rows @ rows.conj().T, np.eye(len(rows)))


def test_the_exponential_is_right_to_first_order_and_stays_real():
    hamiltonian, errors = j1_j2(5, 0.4), []
    for time in (1e-2, 1e-3):
        found = dense(pauli_sum(hamiltonian).first_order_exponential(time))
        errors.append(np.abs(found - expm(-time * reference.matrix(hamiltonian))).max())
    assert found.dtype == float
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("shape", [(6, 40), (40, 6)])
@pytest.mark.parametrize(("truncation", "kept"), [((1e-3, 9), 2), ((1e-16, 4), 4)])
def test_a_cut_drops_the_smallest_singular_values(shape, truncation, kept):
    rng, values = np.random.default_rng(0), 0.1 ** np.arange(6)
    left, _, right = np.linalg.svd(rng.normal(size=shape) + 1j * rng.normal(size=shape), False)
    found = cut(left * values @ right, Truncation(*truncation))
    wanted = left[:, :kept] * values[:kept] @ right[:kept]
    assert np.allclose(found.norm * found.isometry @ found.rest, wanted)
    assert found.dropped == pytest.approx((values[kept:] ** 2).sum() / (values @ values))


def test_a_cut_survives_a_driver_that_does_not_converge(monkeypatch):
    def fails(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fails)
    matrix = np.random.default_rng(0).normal(size=(3, 5))
    found = cut(matrix, Truncation(1e-9, 9))
    assert np.allclose(found.norm * found.isometry @ found.rest, matrix)
