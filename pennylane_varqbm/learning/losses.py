"""The losses: the cross-entropy with a distribution, and the relative entropy to a state."""

import numpy as np
from scipy.special import entr

from ..checks import Array
from ..pauli import Bands
from ..solvers.base import Prepared


def floored(probs: Array, shots: int | None) -> Array:
    """Probabilities that have a logarithm. An outcome that no shot gave counts as half a shot."""
    return np.maximum(probs, 0.5 / shots if shots else 1e-100)


def cross_entropy(probs: Array, target: Array, shots: int | None) -> tuple[float, Array]:
    """``-Σ target ln probs`` over a batch, and its gradient in the probabilities.

    If ``target`` covers only the first outcomes, the probabilities are conditioned on those.
    """
    count = target.shape[1]
    kept, slopes = floored(probs[:, :count], shots), np.zeros_like(probs)
    loss, slopes[:, :count] = -(target * np.log(kept)).sum(), -target / kept
    if count < probs.shape[1]:
        mass, total = target.sum(axis=1), kept.sum(axis=1)
        loss += mass @ np.log(total)
        slopes[:, :count] += (mass / total)[:, None]
    return float(loss), slopes


class RelativeEntropy:
    """S(σ‖ρ) = -S(σ) + β Tr σH + ln Z, for a target density matrix σ.

    The gradient is that of the exact Gibbs state, β(⟨h⟩_σ - ⟨h⟩_ρ), so it needs no reverse pass.
    """

    def __init__(
        self, target: Array, order: tuple[int, ...], words: tuple[str, ...], beta: float
    ) -> None:
        """``order`` holds the position, in the words, of each wire of the target."""
        self._words, self._beta = words, beta
        self._means = Bands(["".join(word[k] for k in order) for word in words]).traces(target)
        self._entropy = entr(np.maximum(np.linalg.eigvalsh(target), 0)).sum()

    def __call__(self, prepared: Prepared, coeffs: Array) -> tuple[float, Array]:
        """The loss for a batch of one, and its gradient in the coefficients."""
        loss = self._beta * self._means @ coeffs + prepared.log_partition[0] - self._entropy
        return float(loss), self._beta * (self._means - prepared.expval(self._words)[0])
