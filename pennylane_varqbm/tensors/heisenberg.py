"""A Pauli word in the Heisenberg picture, as a matrix-product operator.

Each site has the four states I, X, Y and Z. A Hermitian operator has real entries there, and a
gate is an orthogonal matrix. Outside its light cone the word stays as it is, which costs nothing.

All tensors are kept right-canonical, beside the singular values of each bond, so that a gate can
act anywhere (Hastings, 2009).
"""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array
from ..ansatz.trotter import WordGroup
from ..operators.pauli import Bands
from ..operators.terms import Word
from .operators import Truncation, cut

LETTERS = "IXYZ"
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_UNMOVED = 1e-4  # Of the cutoff. A gate that moves a product by less weight is left out.
_bands = functools.cache(Bands)
ChainGate = tuple[int, Array]  # A matrix on this site, or on this and the next.


class HeisenbergWord:
    """Begins as one word on the sites of a chain.

    Attributes:
        tensors: Each with the legs (left, Pauli matrix, right).
        norm: Their common factor.
    """

    def __init__(self, word: Word, sites: int) -> None:
        letters = dict(zip(word[1], word[0], strict=True))
        states = (np.eye(4)[LETTERS.index(letters.get(site, "I"))] for site in range(sites))
        self.tensors = [state.reshape(1, 4, 1) for state in states]
        self._values = [np.ones(1)] * (sites + 1)  # Of the bond before each site.
        self.norm = 1.0

    def apply(self, gates: Iterable[ChainGate], truncation: Truncation) -> float:
        """Apply the gates of :func:`chain_gates`, and give the weight that full bonds have lost."""
        lost = 0.0
        for site, matrix in gates:
            if len(matrix) == 4:
                self.tensors[site] = matrix @ self.tensors[site]
            else:
                lost += self._apply_pair(site, matrix, truncation)
        return lost

    def _apply_pair(self, site: int, matrix: Array, truncation: Truncation) -> float:
        """What is dropped is not made up for by the rest, which would inflate every mean."""
        first, second = self.tensors[site : site + 2]
        left, right = len(first), second.shape[2]
        before = first.reshape(4 * left, -1) @ second.reshape(len(second), -1)
        pair = (matrix @ before.reshape(left, 16, right)).reshape(before.shape)
        is_product = left == len(second) == right == 1
        if is_product and np.square(pair - before).sum() < _UNMOVED * truncation.cutoff:
            return 0.0
        interrupts.check()
        whole = self._values[site].repeat(4)[:, None] * pair
        if left < right:  # The Gram matrix of the smaller side is quicker.
            _, rest, norm, dropped = cut(whole, truncation)
            values = np.linalg.norm(rest, axis=1)
            isometry = (rest / values[:, None]).T
        else:
            isometry, rest, norm, dropped = cut(whole.T, truncation)
            values = np.linalg.norm(rest, axis=1)
        self.tensors[site] = (pair @ isometry / norm).reshape(left, 4, -1)
        self.tensors[site + 1] = np.ascontiguousarray(isometry.T).reshape(-1, 4, right)
        self._values[site + 1] = values
        self.norm *= norm
        return dropped * (len(values) == truncation.max_bond)


def chain_gates(schedule: Iterable[tuple[WordGroup, float]]) -> list[ChainGate]:
    """The gates that take an operator O to U† O U, for each U = exp(-i time group) in turn.

    The wires of a group are sites. Gates that follow each other on one pair are joined.
    """
    gates: list[ChainGate] = []
    last: dict[int, int] = {}  # The place of the latest gate on each site.
    for group, time in schedule:
        for site, unitary in _on_neighbours(group, time):
            sites = range(site, site + len(unitary) // 2)
            places = {last.get(each) for each in sites}
            place = places.pop()
            if not places and place is not None and len(gates[place][1]) == len(unitary):
                gates[place] = site, gates[place][1] @ unitary
            else:
                last |= dict.fromkeys(sites, len(gates))
                gates.append((site, unitary))
    return [(site, _in_paulis(unitary)) for site, unitary in gates]


def _on_neighbours(group: WordGroup, time: float) -> Iterator[ChainGate]:
    """Unitaries whose product, from left to right, is exp(-i time group)."""
    words, angles = group.words, time * np.array(group.coeffs)
    are_alike = len({word[1:-1] for word in words}) == 1 and len({word[0] for word in words}) < 3
    if len(group.wires) <= 2 or are_alike:
        yield from _brought_together(group.wires, words, angles)
        return
    for word, angle in zip(words, angles, strict=True):
        yield from _brought_together(group.wires, [word], np.array([angle]))


def _brought_together(sites: tuple[int, ...], words: list[str], angles: Array) -> list[ChainGate]:
    """Swap the first letters along the chain to the last, turn the pair there, and swap back.

    On the way they take up the letters between, which all words share, as a swap of fermions does.
    """
    between = dict(zip(sites[1:-1], words[0][1:-1], strict=True))
    control = min({*"XYZ"} - {word[0] for word in words}, default="")
    moves = [
        (site, _controlled(control, between[site + 1]) @ _SWAP if site + 1 in between else _SWAP)
        for site in range(sites[0], sites[-1] - 1)
    ]
    ends = tuple(word[0] + word[1:][-1:] for word in words)
    levels, vectors = np.linalg.eigh(_bands(ends).matrix(angles))
    turn = max(sites[0], sites[-1] - 1), vectors * np.exp(-1j * levels) @ vectors.conj().T
    return [*moves, turn, *((site, move.conj().T) for site, move in moves[::-1])]


@functools.cache
def _controlled(control: str, letter: str) -> Array:
    """The gate that applies a letter to the second site where the first has ``control`` = -1."""
    words = ["II", f"{control}I", f"I{letter}", control + letter]
    return Bands(words).matrix(np.array([0.5, 0.5, 0.5, -0.5]))


@functools.cache
def pauli_matrices(sites: int) -> Array:
    """Those of all words on so many sites, in the order of their states."""
    words = ["".join(letters) for letters in itertools.product(LETTERS, repeat=sites)]
    return Bands(words).matrix(np.eye(len(words)))


def _in_paulis(unitary: Array) -> Array:
    """The matrix of O → U† O U."""
    paulis = pauli_matrices(len(unitary) // 2)
    images = unitary.conj().T @ paulis @ unitary
    return np.einsum("pij,qji->pq", paulis, images).real / len(unitary)
