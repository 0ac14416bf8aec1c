"""The losses: the cross-entropy with a distribution, and the relative entropy to a state."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ...effects import floored
from ...pauli import Bands, marginal
from ..data.rows import Rows
from ..family import GibbsFamily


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


def marginal_fisher(probs: Array, slopes: Array, kinds: Rows, least: float) -> Array:
    """The Fisher matrix of one state, for rows that show only some bits. See ``Rows.kinds``.

    No probability counts as lower than ``least``.
    """
    fisher = np.zeros((slopes.shape[1], slopes.shape[1]))
    for known, share in zip(kinds.bits, kinds.shares, strict=True):
        if places := np.flatnonzero(known).tolist():
            moved = marginal(slopes.T, places)
            fisher += share * moved / np.maximum(marginal(probs, places), least) @ moved.T
    return fisher


class RelativeEntropy(NamedTuple):
    """S(σ‖ρ) = -S(σ) + β Tr σH + ln Z, for a target σ with these means of the words.

    The gradient is that of the exact Gibbs state, β(⟨h⟩_σ - ⟨h⟩_ρ), so it needs no reverse pass.
    """

    means: Array
    entropy: float
    beta: float

    @classmethod
    def to_state(cls, target: Array, family: GibbsFamily) -> "RelativeEntropy":
        """For a density matrix on the visible wires, which must be all."""
        words = ["".join(word[k] for k in family.visible) for word in family.terms.words]
        entropy = entr(np.maximum(np.linalg.eigvalsh(target), 0)).sum()
        return cls(Bands(words).traces(target), entropy, family.beta)

    def value(self, coeffs: Array, log_partition: float) -> float:
        """The loss of the model with these coefficients and this ln Z."""
        return float(self.beta * self.means @ coeffs + log_partition - self.entropy)

    def gradient(self, model_means: Array) -> Array:
        """The gradient in the coefficients."""
        return self.beta * (self.means - model_means)
