"""A matrix-product state whose sites hold one or two wires each."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._runtime.checks import Array
from ..pauli import Bands

Sites = Sequence[tuple[int, ...]]


class TooEntangled(Exception):
    """The state does not fit into the largest bond."""


class Chain:
    """Begins as a product state. Operators act in place, and the state is kept normalised.

    Args:
        sites: The wires of each site, in the order of the chain.
        start: The state of one site.
        tolerance: The weight that one cut may drop although the bond has room for it.

    Attributes:
        dropped: The weight that all cuts have dropped.
    """

    LARGEST_BOND = 64
    _MOST_DROPPED = 2e-4

    def __init__(self, sites: Sites, start: Array, tolerance: float) -> None:
        self.sites, self._tolerance, self.dropped = sites, tolerance, 0.0
        self.place = {wire: k for k, site in enumerate(sites) for wire in site}
        self._tensors = [start.reshape(1, -1, 1)] * len(sites)
        self._centre = 0  # Tensors before it are left isometries, and those after it right ones.

    @property
    def error(self) -> float:
        """About the distance from the state without truncation, which bounds a probability's."""
        return self.dropped**0.5

    def span(self, wires: Sequence[int]) -> range:
        """The sites from the first to the last of these wires."""
        places = [self.place[wire] for wire in wires]
        return range(min(places), max(places) + 1)

    def matrix(self, letters: dict[int, str], span: range) -> Array:
        """The part of a Pauli word that acts on these sites."""
        return _matrix("".join(letters.get(wire, "I") for k in span for wire in self.sites[k]))

    def apply(self, matrix: Array, span: range) -> None:
        """Apply a matrix on one site or on two neighbours."""
        if self._centre not in span:
            self._move_to(min(max(self._centre, span[0]), span[-1]))
        tensors, first = self._tensors, span[0]
        if len(span) == 1:
            tensors[first] = (new := matrix @ tensors[first]) / np.linalg.norm(new)
            return
        (left, size, _), right = tensors[first].shape, tensors[first + 1].shape[2]
        joined = np.tensordot(tensors[first], tensors[first + 1], 1).reshape(left, -1, right)
        isometry, rest = self._cut((matrix @ joined).reshape(left * size, -1))
        tensors[first : first + 2] = isometry.reshape(left, size, -1), rest.reshape(-1, size, right)
        self._centre = first + 1

    def apply_sum(self, products: Sequence[Sequence[Array]], span: range) -> None:
        """Apply a sum of products of one matrix for each site. The span has several sites."""
        self._move_to(span[0])
        for step, k in enumerate(span):
            parts = [product[step] @ self._tensors[k] for product in products]
            if k in (span[0], span[-1]):
                self._tensors[k] = np.concatenate(parts, axis=2 if k == span[0] else 0)
            else:
                blocks = np.einsum("pasb,pq->pasqb", parts, np.eye(len(parts)))
                self._tensors[k] = blocks.reshape(len(parts) * len(parts[0]), parts[0].shape[1], -1)
        self._centre = span[-1]
        self._move_to(span[0])
        for k in span[:-1]:
            left, size, _ = self._tensors[k].shape
            isometry, rest = self._cut(self._tensors[k].reshape(left * size, -1))
            self._tensors[k] = isometry.reshape(left, size, -1)
            self._tensors[k + 1] = np.tensordot(rest, self._tensors[k + 1], 1)
        self._centre = span[-1]

    def apply_pair(self, cube: Array, span: range) -> None:
        """Apply a matrix on the two ends of a span. Its axes are their new states, then the old."""
        size = len(cube)
        if len(span) == 2:
            self.apply(cube.reshape(size**2, -1), span)
            return
        left, values, right = np.linalg.svd(cube.transpose(0, 2, 1, 3).reshape(size**2, -1))
        between = [np.eye(size)] * (len(span) - 2)
        products = [
            [value * left[:, k].reshape(size, size), *between, right[k].reshape(size, size)]
            for k, value in enumerate(values[values > 1e-12 * values[0]])
        ]
        self.apply_sum(products, span)

    def draw(self, outcomes: Sequence[Array], count: int, rng: np.random.Generator) -> Array:
        """Rows of bits, for a chain that holds a density matrix.

        ``outcomes`` has two rows for each site, which turn its state into the weight of either bit.
        """
        tables = [own @ tensor for own, tensor in zip(outcomes, self._tensors, strict=True)]
        rests = [np.ones(1)]  # The sums over all later bits.
        for table in tables[:0:-1]:
            rests.insert(0, (rest := table.sum(axis=1) @ rests[0]) / np.linalg.norm(rest))
        bits, sides = np.empty((count, len(tables)), np.int8), np.ones((count, 1))
        for k, (table, rest) in enumerate(zip(tables, rests, strict=True)):
            both = np.tensordot(sides, table, 1)
            weights = both @ rest
            bits[:, k] = rng.random(count) < weights[:, 1] / weights.sum(axis=1)
            sides = both[np.arange(count), bits[:, k]]
            sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        return bits

    def mean(self, word: str) -> float:
        """The expectation of a Pauli word."""
        letters = {wire: letter for wire, letter in enumerate(word) if letter != "I"}
        operators = {wire: _matrix(letter)[None] for wire, letter in letters.items()}
        return float(self._means(operators).real.item()) if letters else 1.0

    def probs(self, wires: Sequence[int]) -> Array:
        """The outcome probabilities of some wires."""
        projectors = np.eye(2)[:, None] * np.eye(2)
        return self._means(dict.fromkeys(wires, projectors)).real.ravel().clip(0)

    def density_matrix(self, wires: Sequence[int]) -> Array:
        """The state of some wires."""
        count, units = len(wires), np.eye(4).reshape(4, 2, 2)
        entries = self._means(dict.fromkeys(wires, units)).reshape([2] * 2 * count)
        order = [*range(1, 2 * count, 2), *range(0, 2 * count, 2)]  # ⟨|a⟩⟨b|⟩ is ρ[b, a].
        return entries.transpose(order).reshape(1 << count, -1)

    def _means(self, operators: dict[int, Array]) -> Array:
        """The mean of every product of one matrix from each wire's stack, with an axis for each.

        The two halves of the wires are contracted from their own ends, which keeps both small.
        """
        if not (span := self.span(list(operators))).start <= self._centre < span.stop:
            self._move_to(min(max(self._centre, span[0]), span[-1]))
        order = [wire for k in span for wire in self.sites[k] if wire in operators]
        middle = self.place[order[len(order) // 2]]
        left = np.eye(self._tensors[span[0]].shape[0])[None]
        for k in range(span[0], middle):
            left = _carry(left, self._tensors[k], self._stack(operators, k))
            left = left.reshape(-1, *left.shape[2:])
        right = np.eye(self._tensors[span[-1]].shape[2])[None]
        for k in range(span[-1], middle - 1, -1):
            right = _carry(right, self._tensors[k].T, self._stack(operators, k)).swapaxes(0, 1)
            right = right.reshape(-1, *right.shape[2:])
        means = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        means = means.reshape([len(operators[wire]) for wire in order])
        return means.transpose([order.index(wire) for wire in operators])

    def _stack(self, operators: dict[int, Array], site: int) -> Array:
        stacks = (operators.get(wire, np.eye(2)[None]) for wire in self.sites[site])
        return functools.reduce(np.kron, stacks)

    def _move_to(self, site: int) -> None:
        tensors = self._tensors
        for k in range(self._centre, site):
            isometry, rest = np.linalg.qr(tensors[k].reshape(-1, tensors[k].shape[2]))
            tensors[k] = isometry.reshape(*tensors[k].shape[:2], -1)
            tensors[k + 1] = np.tensordot(rest, tensors[k + 1], 1)
        for k in range(self._centre, site, -1):
            isometry, rest = np.linalg.qr(tensors[k].reshape(len(tensors[k]), -1).T)
            tensors[k] = isometry.T.reshape(-1, *tensors[k].shape[1:])
            tensors[k - 1] = tensors[k - 1] @ rest.T
        self._centre = site

    def _cut(self, matrix: Array) -> tuple[Array, Array]:
        """An isometry and the normalised rest, without the smallest singular values."""
        try:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
        except np.linalg.LinAlgError:  # The quick driver does not always converge.
            left, values, right = scipy.linalg.svd(matrix, False, lapack_driver="gesvd")
        tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0) / (values @ values)
        keep = min(np.count_nonzero(tails > max(self._tolerance, 1e-28)), self.LARGEST_BOND)
        self.dropped += tails[keep]
        if self.dropped > self._MOST_DROPPED:
            raise TooEntangled
        kept = values[:keep] / np.linalg.norm(values[:keep])
        return left[:, :keep], kept[:, None] * right[:keep]


def _carry(sides: Array, tensor: Array, operators: Array) -> Array:
    """Extend each contraction of bra and ket by one site, with each of the site's operators."""
    kets = np.tensordot(sides, tensor, 1)[:, None]
    images = (operators[:, None] @ kets).reshape(len(sides), len(operators), -1, tensor.shape[2])
    return tensor.reshape(-1, tensor.shape[2]).conj().T @ images


@functools.cache
def _matrix(word: str) -> Array:
    return Bands([word]).matrix(np.ones(1))
