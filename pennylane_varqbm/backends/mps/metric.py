"""McLachlan's matrix A of a chain of isometries, and the solution of (A + εI) ω̇ = C.

Within a site, A is a small block. For an angle p of an earlier site and q of a later one, A_pq is
the product of two environments: the one that p *sends* along the chain, and the one with which q
*receives* it. What is sent fades, so A is banded. Its Cholesky factor has the same form, and is
found in one pass whose cost is linear in the length. A is never written out unless that is asked.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtri

from ..._runtime.checks import Array
from ...errors import SolverError
from ...tensors.readings import moved_on

_NEGLIGIBLE = 1e-7  # The share of the shift by which the factor may differ from A.


class Link(NamedTuple):
    """One site's part of A. ``sent`` and ``received`` hold an environment for each angle."""

    places: Array
    tensor: Array
    block: Array
    sent: Array
    received: Array

    @classmethod
    def of(
        cls, places: Array, tensor: Array, tangents: Array, before: Array, after: Array
    ) -> "Link":
        """``before`` and ``after`` are the environments of the state itself, around the site."""
        (left, size, right), count = tensor.shape, len(tangents)
        weighted = before @ tangents.reshape(count, left, size * right)
        sent = tensor.reshape(-1, right).conj().T @ weighted.reshape(count, left * size, right)
        phases = sent.trace(axis1=1, axis2=2)  # ⟨ψ|∂ψ⟩, which is imaginary.
        sent = sent - phases[:, None, None] * after
        # What is received is anti-Hermitian, so only that part of what is sent counts.
        sent = (sent - sent.conj().transpose(0, 2, 1)) / 2
        bras = tangents.conj()
        received = bras.reshape(-1, size * right) @ tensor.reshape(left, -1).T
        block = _products(bras, weighted) - np.outer(phases.imag, phases.imag)
        return cls(places, tensor, block, sent, received.reshape(count, left, left))


class ChainMetric:
    """A symmetric matrix with as much of the interface of a sparse one as the evolution needs.

    Args:
        links: One for each site.
        again: Computes them anew. They take too much memory to keep for every step of an evolution.
    """

    __array_ufunc__ = None

    def __init__(self, links: list[Link], again: Callable[[], list[Link]]) -> None:
        self._links, self._again = links, again
        self.shape = (sum(len(link.places) for link in links),) * 2

    def sum(self) -> float:
        """The sum of the blocks, which is finite if all entries are."""
        return float(sum(link.block.sum() for link in self._links))

    def __rmatmul__(self, rows: Array) -> Array:
        found, carried = np.zeros_like(rows), np.zeros((len(rows), 1, 1))
        for places, tensor, block, sent, received in self._links:
            found[:, places] = rows[:, places] @ block + _products(carried, received)
            carried = moved_on(carried, tensor) + _sums(rows[:, places], sent)
        carried = np.zeros((len(rows), 1, 1))
        for places, tensor, _, sent, received in self._links[::-1]:
            found[:, places] += _products(carried, sent)
            carried = moved_on(carried, tensor.T) + _sums(rows[:, places], received)
        return found

    def toarray(self) -> Array:
        """The dense matrix."""
        return np.concatenate(
            [
                rows @ self
                for rows in np.array_split(np.eye(self.shape[0]), 1 + self.shape[0] // 256)
            ]
        )

    def solve(self, vector: Array, shift: float) -> tuple[Array, Callable[[Array], Array]]:
        """The solution, and a function that solves the same system for another vector."""
        again = self._again
        return _solved(self._links, vector, shift), lambda other: _solved(again(), other, shift)


def _solved(links: list[Link], vector: Array, shift: float) -> Array:
    factor, found = _factorised(links, shift), np.empty_like(vector)
    carried = np.zeros((1, 1, 1))
    for places, tensor, inverse, sent, received in factor:
        found[places] = inverse @ (vector[places] - _products(carried, received)[0])
        carried = moved_on(carried, tensor) + _sums(found[None, places], sent)
    carried = np.zeros((1, 1, 1))
    for places, tensor, inverse, sent, received in factor[::-1]:
        found[places] = (found[places] - _products(carried, sent)[0]) @ inverse
        carried = moved_on(carried, tensor.T) + _sums(found[None, places], received)
    return found


def _factorised(links: list[Link], shift: float) -> list[Link]:
    """The lower Cholesky factor of A + shift I, with the inverse of each of its diagonal blocks."""
    factor, carried = [], np.zeros((0, 1, 1))
    for link in links:
        band = _products(link.received, carried)  # The factor's entries left of the diagonal block.
        try:
            lower = np.linalg.cholesky(link.block - band @ band.T + shift * np.eye(len(band)))
        except np.linalg.LinAlgError:
            raise SolverError(
                f"A shift of {shift:g} is lost in rounding. Use a stronger one."
            ) from None
        inverse = dtrtri(lower, lower=True)[0] if len(lower) else lower
        carried = moved_on(carried, link.tensor)
        sent = _sums(inverse, link.sent - _sums(band, carried))
        factor.append(link._replace(block=inverse, sent=sent))
        carried = _merged(np.concatenate([carried, sent]), _NEGLIGIBLE * shift)
    return factor


def _merged(environments: Array, least: float) -> Array:
    """Fewer environments with the same sum of outer products. Those that have faded are dropped.

    A pivoted Cholesky factor of their Gram matrix spans the combinations that matter.
    """
    if not len(environments):
        return environments
    gram = _products(environments.conj(), environments)
    factor, pivots, rank, _ = dpstrf(gram, tol=least, lower=True)
    basis = np.linalg.qr(np.tril(factor)[:, :rank])[0]
    return _sums(basis.T, environments[pivots - 1])


def _products(first: Array, second: Array) -> Array:
    """Re Σ of the entrywise product, for each pair of tensors from two stacks."""
    return (_flat(first) @ _flat(second).T).real


def _sums(weights: Array, stack: Array) -> Array:
    """A sum of the stack's tensors for each row of weights."""
    return (weights @ _flat(stack)).reshape(len(weights), *stack.shape[1:])


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), math.prod(stack.shape[1:]))
