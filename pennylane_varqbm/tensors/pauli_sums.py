"""A sum of Pauli words as the tensors of a matrix-product operator.

The bond between two sites lists the *beginnings* of the words that cross it, so words that begin
alike share a channel. Each word's coefficient stands on its last letter.
"""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..terms import Word

# Y is i times a real matrix. That i joins the coefficient, so that most sums stay real.
REAL_FORMS = {
    "I": np.eye(2),
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0.0, -1], [1, 0]]),
    "Z": np.diag([1.0, -1]),
}


class PauliSum(NamedTuple):
    """Words whose positions are sites of a chain, with their coefficients. None is the identity."""

    words: Sequence[Word]
    coeffs: Array
    sites: int

    @property
    def local_size(self) -> float:
        """The largest sum of |coefficients| of the words that span one site."""
        sizes = np.zeros(self.sites)
        for (_, positions), coeff in zip(self.words, self.coeffs, strict=True):
            sizes[positions[0] : positions[-1] + 1] += abs(coeff)
        return float(sizes.max())

    @property
    def rank_at_middle(self) -> int:
        """How many products of a left and a right operator its couplings there need."""
        return len(self.couplings_at_middle)

    @property
    def couplings_at_middle(self) -> Array:
        """The sizes of those products, without any below a thousandth of the largest."""
        lefts: dict[Word, int] = {}
        rights: dict[Word, int] = {}
        entries = []
        for (letters, sites), coeff in zip(self.words, self.coeffs, strict=True):
            if 0 < (k := bisect.bisect_left(sites, self.sites // 2)) < len(sites):
                row = lefts.setdefault((letters[:k], sites[:k]), len(lefts))
                entries.append(
                    (row, rights.setdefault((letters[k:], sites[k:]), len(rights)), coeff)
                )
        matrix = np.zeros((len(lefts) + 1, len(rights) + 1))
        for row, column, coeff in entries:
            matrix[row, column] = coeff
        sizes = np.linalg.svd(matrix, compute_uv=False)
        return sizes[sizes > 1e-3 * sizes[0]]

    def tensors(self) -> list[Array]:
        """Those of the sum. A bond's first channel is before any word, and its last after one."""
        tensors = self._automaton(self.coeffs, after_a_word=1)
        for tensor in tensors:
            tensor[-1, :, :, -1] = np.eye(2)
        tensors[0] = tensors[0][:1]
        tensors[-1] = tensors[-1][..., -1:]
        return tensors

    def pullback(self, slopes: Sequence[Array]) -> Array:
        """A derivative in each coefficient, from that in each entry of the tensors."""
        found = [
            (slopes[site][left, :, :, -1] * REAL_FORMS[letter]).sum()
            for site, left, letter in self._paths()[1]
        ]
        return np.array(found) * [1j ** letters.count("Y") for letters, _ in self.words]

    def first_order_exponential(self, time: float) -> list[Array]:
        """Those of exp(-time H), with the products of words whose spans overlap left out.

        This is the operator Wᴵ of Zaletel et al. Its error for each site is of the order time².
        """
        return self._automaton(-time * self.coeffs, after_a_word=0)

    def _automaton(self, coeffs: Array, after_a_word: int) -> list[Array]:
        """A word ends in a further channel, or with ``after_a_word=0`` back in the first."""
        channels, ends = self._paths()
        weights = coeffs * [1j ** letters.count("Y") for letters, _ in self.words]
        is_real = not weights.imag.any()
        sizes = [1 + len(own) + after_a_word for own in channels]
        entries = sum(4 * left * right for left, right in itertools.pairwise(sizes))
        require_memory(64 * entries, "The Hamiltonian as a matrix product", "Use fewer long terms.")
        tensors = []
        for site in range(self.sites):
            tensor = np.zeros((sizes[site], 2, 2, sizes[site + 1]), float if is_real else complex)
            tensor[0, :, :, 0] = np.eye(2)
            for (left, letter), right in channels[site + 1].items():
                tensor[left, :, :, right] = REAL_FORMS[letter]
            tensors.append(tensor)
        for (site, left, letter), weight in zip(
            ends, weights.real if is_real else weights, strict=True
        ):
            tensors[site][left, :, :, -after_a_word] += weight * REAL_FORMS[letter]
        return tensors

    def _paths(self) -> tuple[list[dict[tuple[int, str], int]], list[tuple[int, int, str]]]:
        """Each bond's channels by what leads to them, and each word's last step."""
        channels: list[dict[tuple[int, str], int]] = [{} for _ in range(self.sites + 1)]
        ends = []
        for letters, positions in self.words:
            spelled, channel = dict(zip(positions, letters, strict=True)), 0
            for site in range(positions[0], positions[-1]):
                following, key = channels[site + 1], (channel, spelled.get(site, "I"))
                channel = following.setdefault(key, len(following) + 1)
            ends.append((positions[-1], channel, letters[-1]))
        return channels, ends
