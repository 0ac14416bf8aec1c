"""A sum of Pauli words as a matrix-product operator, and its contractions with a state.

The bond between two sites lists the *beginnings* of the words that cross it, so words that begin
alike share a channel. Each word's coefficient stands on its last letter.

An environment has the legs (bra, W, ket)::

     +- bra - B* -
     |        |
     E -- w - W --
     |        |
     +- ket - K --

The gradient g in a tensor B is such that the real part of the value changes by Re⟨δB, g⟩.
"""

import bisect
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..operators.terms import Word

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
        """The sum's tensors. A bond's first channel is before any word, its last after one."""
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
        """The tensors of exp(-time H), without the products of words whose spans overlap.

        This is the operator Wᴵ of Zaletel et al. Its error for each site is of the order time².
        """
        return self._automaton(-time * self.coeffs, after_a_word=0)

    def _automaton(self, coeffs: Array, after_a_word: int) -> list[Array]:
        """A word ends in a further channel, or with ``after_a_word=0`` back in the first."""
        channels, ends = self._paths()
        weights = coeffs * [1j ** letters.count("Y") for letters, _ in self.words]
        is_real = not weights.imag.any()
        sizes = [1 + len(crossing) + after_a_word for crossing in channels]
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


class Sandwich:
    """The operator's tensors act on whole sites. By default it is the identity."""

    def __init__(
        self, bra: Sequence[Array], ket: Sequence[Array], operator: Sequence[Array] | None = None
    ) -> None:
        self._bra, self._ket = bra, ket
        self._operator = operator or [np.eye(tensor.shape[1])[None, :, :, None] for tensor in ket]

    @property
    def value(self) -> complex:
        return self._lefts[-1].item()

    def bra_gradients(self) -> list[Array]:
        """The gradient in each tensor of the bra."""
        found = []
        for site, bra in enumerate(self._bra):
            opened = _opened(self._lefts[site], self._operator[site], self._ket[site])
            right = self._rights[site + 1]
            found.append((opened @ right.reshape(len(right), -1).T).reshape(bra.shape))
        return found

    def ket_gradients(self) -> list[Array]:
        """The gradient in each tensor of the ket."""
        adjoint = [tensor.transpose(0, 2, 1, 3).conj() for tensor in self._operator]
        return Sandwich(self._ket, self._bra, adjoint).bra_gradients()

    def operator_slopes(self) -> list[Array]:
        """The derivative of the value in each entry of the operator's tensors."""
        found = []
        for site, (bra, ket) in enumerate(zip(self._bra, self._ket, strict=True)):
            left = np.tensordot(self._lefts[site], ket, 1)  # bra, w, in, ket'
            right = np.tensordot(bra.conj(), self._rights[site + 1], 1)  # bra, out, w', ket'
            found.append(np.tensordot(left, right, ((0, 3), (0, 3))).transpose(0, 2, 1, 3))
        return found

    @functools.cached_property
    def _lefts(self) -> list[Array]:
        """The environment before each site, and after the last."""
        return _environments(self._bra, self._operator, self._ket)

    @functools.cached_property
    def _rights(self) -> list[Array]:
        bra, ket = ([tensor.T for tensor in tensors[::-1]] for tensors in (self._bra, self._ket))
        operator = [tensor.transpose(3, 1, 2, 0) for tensor in self._operator[::-1]]
        return _environments(bra, operator, ket)[::-1]


def _environments(
    bra: Sequence[Array], operator: Sequence[Array], ket: Sequence[Array]
) -> list[Array]:
    found = [np.ones((1, 1, 1))]
    for upper, middle, lower in zip(bra, operator, ket, strict=True):
        closed = upper.reshape(-1, upper.shape[2]).conj().T @ _opened(found[-1], middle, lower)
        found.append(closed.reshape(len(closed), -1, lower.shape[2]))
    return found


def _opened(environment: Array, operator: Array, ket: Array) -> Array:
    """An environment with the next ket and operator, as a matrix (bra out, w' ket')."""
    left, size, right = ket.shape
    joined = environment.reshape(-1, left) @ ket.reshape(left, -1)
    joined = _as_matrix(operator) @ joined.reshape(len(environment), -1, right)
    return joined.reshape(len(environment) * size, -1)


def squared_norm(operator: Sequence[Array], state: Sequence[Array]) -> float:
    """‖Wψ‖² for a Hermitian W. Its environment has the legs (bra, W, W, ket)."""
    environment = np.ones((1, 1, 1, 1))
    for middle, tensor in zip(operator, state, strict=True):
        interrupts.check()
        (left, _, right), channels = tensor.shape, middle.shape[3]
        once = _opened(environment.reshape(-1, len(middle), left), middle, tensor)
        twice = _as_matrix(middle) @ once.reshape(left, -1, channels * right)
        closed = tensor.reshape(-1, right).conj().T @ twice.reshape(-1, channels**2 * right)
        environment = closed.reshape(right, channels, channels, right)
    return float(environment.real.item())


def on_whole_sites(operator: Sequence[Array], size: int) -> list[Array]:
    """An operator on the first wire of each site, as one on sites with ``size`` states."""
    return [np.kron(tensor, np.eye(size // 2)[None, :, :, None]) for tensor in operator]


def _as_matrix(operator: Array) -> Array:
    """With the rows (out, w') and the columns (w, in)."""
    return operator.transpose(1, 3, 0, 2).reshape(-1, len(operator) * operator.shape[2])
