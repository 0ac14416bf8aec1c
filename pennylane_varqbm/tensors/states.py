"""A matrix-product state that gates act on. Each site holds one wire or several."""

from collections.abc import Sequence

import numpy as np

from .._runtime.checks import Array
from .operators import Truncation, cut
from .readings import Readings, Sites

_MOST_DROPPED = 2e-4


class TooEntangled(Exception):
    """The state does not fit into the largest bond."""


class MatrixProductState:
    """Begins as a product state. Operators act in place, and the state is kept normalised.

    Args:
        sites: The wires of each site, in the order of the chain.
        start: The state of one site.
        truncation: What may be dropped at each bond.

    Attributes:
        dropped: The weight that all truncations have dropped.
    """

    def __init__(self, sites: Sites, start: Array, truncation: Truncation) -> None:
        self.sites, self._truncation, self.dropped = sites, truncation, 0.0
        self._site_of = {wire: k for k, site in enumerate(sites) for wire in site}
        self._tensors = [start.reshape(1, -1, 1)] * len(sites)  # Legs (left, physical, right).
        self._centre = (
            0  # Tensors before it are left-canonical, and those after it right-canonical.
        )

    def readings(self) -> Readings:
        """What reads the state as it is now."""
        self._move_centre(0)
        return Readings(list(self._tensors), self.sites, error=self.dropped**0.5)

    def span(self, wires: Sequence[int]) -> range:
        """The sites from the first to the last of these wires."""
        places = [self._site_of[wire] for wire in wires]
        return range(min(places), max(places) + 1)

    def apply(self, matrix: Array, span: range) -> None:
        """Apply a matrix on the physical legs of a few neighbouring sites."""
        if self._centre not in span:
            self._move_centre(min(max(self._centre, span[0]), span[-1]))
        joined = self._tensors[span[0]]
        left, size, _ = joined.shape
        for site in span[1:]:
            joined = np.tensordot(joined, self._tensors[site], 1)
        joined = matrix @ joined.reshape(left, len(matrix), -1)
        for site in span[:-1]:
            joined = self._split_off(site, joined.reshape(len(joined) * size, -1), size)
        self._tensors[span[-1]] = joined.reshape(len(joined), size, -1) / np.linalg.norm(joined)
        self._centre = span[-1]

    def apply_sum(self, products: Sequence[Sequence[Array]], span: range) -> None:
        """Apply a sum of products of one matrix for each site. The span has several sites.

        Each product takes a block of its own on the bonds within the span, and those are truncated.
        """
        self._move_centre(span[0])
        for step, site in enumerate(span):
            parts = [product[step] @ self._tensors[site] for product in products]
            if site in (span[0], span[-1]):
                self._tensors[site] = np.concatenate(parts, axis=2 if site == span[0] else 0)
            else:
                blocks = np.einsum("plsr,pq->plsqr", parts, np.eye(len(parts)))
                left, size, _ = parts[0].shape
                self._tensors[site] = blocks.reshape(len(parts) * left, size, -1)
        self._centre = span[-1]
        self._move_centre(span[0])
        for site in span[:-1]:
            left, size, _ = self._tensors[site].shape
            rest = self._split_off(site, self._tensors[site].reshape(left * size, -1), size)
            self._tensors[site + 1] = np.tensordot(rest, self._tensors[site + 1], 1)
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
        """Rows of bits, for a state whose entries are those of a density matrix.

        ``outcomes`` has two rows for each site, which turn its state into the weight of either bit.
        """
        tables = [
            projector @ tensor for projector, tensor in zip(outcomes, self._tensors, strict=True)
        ]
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

    def _split_off(self, site: int, matrix: Array, size: int) -> Array:
        """Make a site's tensor from a matrix with the rows (left, physical), and give the rest."""
        isometry, rest, _, dropped = cut(matrix, self._truncation)
        self.dropped += dropped
        if self.dropped > _MOST_DROPPED:
            raise TooEntangled
        self._tensors[site] = isometry.reshape(-1, size, len(rest))
        return rest

    def _move_centre(self, site: int) -> None:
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
