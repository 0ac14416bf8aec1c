"""⟨bra|E|ket⟩ for the POVM elements E of many rows, which act on the first wire of each site.

An environment has the legs (ket, bra, row). It is rescaled at each site, since the probability of a
long row is below the smallest float. The rows go in chunks, on all threads.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._runtime import interrupts, threads
from .._runtime.checks import Array
from ..operators.effects import LEAST_PROBABILITY, Effects
from .readings import Product, Sites

# The entries of all rows' POVM elements, by their place in the matrix.
Entries = dict[tuple[int, int], Array]
_BYTES = 1 << 28  # Of the environments that one chunk keeps.
_CACHED = 1 << 17  # Of one environment, so that the work on it stays in a cache.
_LEAST_ROWS, _MOST_ROWS = 16, 4096


class RowSandwich:
    """If bra and ket are one normalised state, a row's value is its probability."""

    def __init__(self, bra: list[Array], ket: list[Array], sites: Sites, effects: Effects) -> None:
        self._chain, self._effects = (bra, ket, sites), effects
        sizes = [len(upper) * len(lower) for upper, lower in zip(bra, ket, strict=True)]
        rows = min(_BYTES // ket[0].itemsize // sum(sizes), _CACHED // max(sizes))
        pairs = math.ceil(effects.rows / np.clip(rows, _LEAST_ROWS, _MOST_ROWS) / 2)
        # An even number of equal chunks keeps two threads busy, where the rows are enough for that.
        self._chunks = effects.chunks(max(math.ceil(effects.rows / (2 * pairs)), _LEAST_ROWS))

    def log_values(self) -> Array:
        """The logarithm of each row's value."""
        return np.concatenate(self._of_chunks(lambda chunk, _: chunk.log_values(), self._chunks))

    def least_factor(self) -> float:
        """The least by which one site multiplies the value of any row."""
        return min(self._of_chunks(lambda chunk, _: chunk.least_factor(), self._chunks))

    def ratios(self, products: Sequence[Product], weights: Array) -> Array:
        """Re⟨bra|P E|ket⟩ / ⟨bra|E|ket⟩ for each row and each sum P of the products.

        ``weights`` has a row for each sum.
        """
        parts = self._of_chunks(lambda chunk, _: chunk.ratios(products) @ weights.T, self._chunks)
        return np.concatenate(parts)

    def bra_gradients(self, weights: Array) -> list[Array]:
        """The gradients of ``weights · log_values`` in each tensor of the bra."""
        total: list[Any] = [0.0] * len(self._chain[0])
        for start in range(0, len(self._chunks), 16):  # Only a few results are held at once.
            chunks = self._chunks[start : start + 16]
            for part in self._of_chunks(
                lambda chunk, rows: chunk.bra_gradients(weights[rows]), chunks
            ):
                total = [so_far + more for so_far, more in zip(total, part, strict=True)]
        return total

    def _of_chunks(self, read: Callable[["_Chunk", slice], Any], chunks: list[slice]) -> list[Any]:
        def work(rows: slice) -> Any:
            interrupts.check()
            return read(_Chunk(*self._chain, self._effects.take(rows)), rows)

        with threads.team():
            return threads.share(work, chunks)


class _Chunk:
    """Passes from the left on construction, and from the right for each derivative."""

    def __init__(self, bra: list[Array], ket: list[Array], sites: Sites, effects: Effects) -> None:
        self._bra, self._ket = bra, ket
        self._effects = [_entries(effects.on(site[0])) for site in sites]
        self._lefts, self._scales = [np.ones((1, 1, effects.rows), ket[0].real.dtype)], []
        for site, effect in enumerate(self._effects):
            left, scale = _rescaled(_moved(self._lefts[-1], bra[site], ket[site], effect))
            self._lefts.append(left)
            self._scales.append(scale)

    def log_values(self) -> Array:
        return np.log(self._scales).sum(axis=0)

    def least_factor(self) -> float:
        return float(np.min(self._scales))

    def ratios(self, products: Sequence[Product]) -> Array:
        """Products that begin on one site share its ket, and its bra too if they begin alike."""
        found = np.empty((len(products), len(self._scales[0])))
        beginning, rights = defaultdict(list), {}
        longest = max(len(product.span) for product in products)
        for number, product in enumerate(products):
            beginning[product.span[0]].append(number)
        for first, right in self._rights():
            rights[first] = right
            rights.pop(first + longest, None)
            opened, begun = _opened(self._lefts[first], self._ket[first]), {}
            for number in beginning[first]:
                product, span = products[number], products[number].span
                bras = [_turned(self._bra[k], product.matrices.get(k)) for k in span]
                if (key := id(product.matrices.get(first))) not in begun:
                    begun[key] = _closed(opened, bras[0], self._effects[first])
                left = begun[key]
                for site, bra in zip(span[1:], bras[1:], strict=True):
                    left = _moved(left, bra, self._ket[site], self._effects[site])
                value = _joined(left, rights[span[-1]]) / math.prod(self._scales[k] for k in span)
                found[number] = (product.phase * value).real
        return found.T

    def bra_gradients(self, weights: Array) -> list[Array]:
        found = []
        for site, right in self._rights():
            opened, factors = (
                _opened(self._lefts[site], self._ket[site]),
                weights / self._scales[site],
            )
            parts: list[Any] = [np.zeros((opened.shape[2], right.shape[1]))] * 2
            for (out, into), entries in self._effects[site].items():
                weighted = (right * (factors * entries)).transpose(0, 2, 1)
                parts[out] = parts[out] + (opened[into] @ weighted).sum(axis=0)
            left, _, size = shape = self._bra[site].shape
            found.append(np.reshape(parts, (-1, left, size)).transpose(1, 0, 2).reshape(shape))
        return found[::-1]

    def _rights(self) -> Any:
        """Each site from the last, and the environment after it, which closes the left one to 1."""
        right = np.ones_like(self._lefts[0])
        for site in reversed(range(len(self._effects))):
            whole = _joined(self._lefts[site + 1], right)
            right = right * (1 / np.where(np.abs(whole) > LEAST_PROBABILITY, whole, 1))
            yield site, right
            right = _moved(right, self._bra[site].T, self._ket[site].T, self._effects[site])


def _turned(bra: Array, matrix: Array | None) -> Array:
    """A bra with a real matrix taken into it."""
    return bra if matrix is None else matrix.T.astype(bra.dtype) @ bra


def _entries(effects: Array) -> Entries:
    """The four entries of each row's POVM element, without those that are 0 in all rows."""
    entries = np.ascontiguousarray(effects.transpose(1, 2, 0))
    return {place: entries[place] for place in np.ndindex(2, 2) if entries[place].any()}


def _opened(environment: Array, ket: Array) -> Array:
    """With the next ket. The legs are (first wire, ket', other wires and bra, row)."""
    left, _, right = ket.shape
    matrix = ket.reshape(left, 2, -1, right).transpose(1, 3, 2, 0).reshape(-1, left)
    return (matrix @ environment.reshape(left, -1)).reshape(2, right, -1, environment.shape[2])


def _closed(opened: Array, bra: Array, effect: Entries) -> Array:
    """Contract with the next bra and the POVM elements, which gives an environment again."""
    left, _, right = bra.shape
    matrices = bra.conj().reshape(left, 2, -1, right).transpose(1, 3, 2, 0).reshape(2, right, -1)
    if any(map(np.iscomplexobj, effect.values())):
        matrices = matrices + 0j
    total, *others = (matrices[out] @ opened[into] for out, into in effect)
    for part, entries in zip([total, *others], effect.values(), strict=True):
        part *= entries
    for part in others:
        total += part
    return total


def _moved(environment: Array, bra: Array, ket: Array, effect: Entries) -> Array:
    return _closed(_opened(environment, ket), bra, effect)


def _rescaled(environment: Array) -> tuple[Array, Array]:
    scale = np.sqrt(_joined(environment.conj(), environment).real)
    scale = np.maximum(scale, max(LEAST_PROBABILITY, float(np.finfo(scale.dtype).tiny)))
    environment *= 1 / scale
    return environment, scale


def _joined(left: Array, right: Array) -> Array:
    return np.einsum("abr,abr->r", left, right)
