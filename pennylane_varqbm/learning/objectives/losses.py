"""The cross-entropy and the relative entropy, and the reweighting that corrects a guide."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ...operators.effects import floored
from ...operators.pauli import Bands, marginal
from ...solvers.base import Prepared, Response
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


def reweighted(prepared: Prepared, ratios: Array | None) -> Prepared:
    """The states with each probability multiplied by its ratio, and normalised again."""
    return prepared if ratios is None else cast(Prepared, _Reweighted(prepared, ratios))


class _Reweighted:
    """All but the distribution and its derivatives is that of the states themselves."""

    def __init__(self, prepared: Prepared, ratios: Array) -> None:
        self._prepared, self._ratios = prepared, ratios

    def __getattr__(self, name: str) -> Any:
        return getattr(self._prepared, name)

    def probs(self, wires: tuple[int, ...]) -> Array:
        return self._factors(wires) * self._prepared.probs(wires)

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        centred = cotangent - np.vecdot(cotangent, self.probs(wires))[:, None]
        return self._prepared.probs_pullback(wires, self._factors(wires) * centred)

    def response(self, wires: tuple[int, ...]) -> Response:
        probs = self.probs(wires)
        slopes = self._factors(wires)[:, :, None] * self._prepared.response(wires).slopes
        return Response(probs, slopes - probs[:, :, None] * slopes.sum(axis=1, keepdims=True))

    def _factors(self, wires: tuple[int, ...]) -> Array:
        return self._ratios / np.vecdot(self._ratios, self._prepared.probs(wires))[:, None]
