"""⟨bra|W|ket⟩ for two matrix-product states and an operator, with its gradient in each tensor.

An environment has the legs (bra, W, ket)::

     +- bra - B* -
     |        |
     E -- w - W --
     |        |
     +- ket - K --

The gradient g in a tensor B is such that the real part of the value changes by Re⟨δB, g⟩.
"""

import functools
from collections.abc import Sequence

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array


class Sandwich:
    """The operator's tensors act on whole sites. By default it is the identity."""

    def __init__(
        self, bra: Sequence[Array], ket: Sequence[Array], operator: Sequence[Array] | None = None
    ) -> None:
        self._bra, self._ket = bra, ket
        self._operator = operator or [np.eye(own.shape[1])[None, :, :, None] for own in ket]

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
        bra, ket = ([tensor.T for tensor in own[::-1]] for own in (self._bra, self._ket))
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
