"""Expectation values as training data."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ...hamiltonian import read_operators
from ..family import GibbsFamily

_FURTHEST = 1.25  # Times its limit. A moment beyond that is a mistake, and not a noisy estimate.


class Moments:
    """Expectation values for a model to reproduce, which learns a Hamiltonian from measurements.

    The loss is the cross-entropy -Tr σ ln ρ = β Σ θᵢ⟨hᵢ⟩ + ln Z with the state σ behind the data.
    That is the relative entropy plus the unknown entropy of σ, so its minimum is not zero, and only
    differences of the loss have a meaning. Its gradient is β times the mismatch of the moments.

    Args:
        values: A mapping, or a list of pairs, from operators to their expectations. An operator is
            a Pauli string over the visible wires or a PennyLane operator. Every term of the model
            needs a value, and other values are ignored.

    Raises:
        TypeError: If ``values`` is no mapping or list of pairs.
        ValueError: If there is no value, or one is not a finite real number.

    Example:
        >>> fit = vq.QBM(["Z"]).fit(vq.Moments({"Z": -np.tanh(0.5)}), seed=0)
        >>> fit.theta.round(2)
        array([0.5])
    """

    def __init__(self, values: Mapping[Any, float] | Iterable[tuple[Any, float]]) -> None:
        try:
            pairs = [(a, b) for a, b in getattr(values, "items", lambda: values)()]
        except (TypeError, ValueError):
            raise TypeError("Moments takes a dict such as {'ZZ': -0.4, 'XI': 0.1}.") from None
        if not pairs:
            raise ValueError("Moments is empty. Give the expectation of each term of the model.")
        self._operators = [operator for operator, _ in pairs]
        self._values = checks.vector([value for _, value in pairs], len(pairs), "The moments")

    def means(self, family: GibbsFamily) -> Array:
        """Means of the model's words that agree with the moments.

        :meta private:
        """
        if len(family.visible) < len(family.terms.wires):
            raise ValueError("Moments are learnt on all wires. Use no hidden ones.")
        visible = [family.terms.wires[k] for k in family.visible]
        own = ["".join(word[k] for k in family.visible) for word in family.terms.words]
        terms, rows = read_operators([*own, "I" * len(visible), *self._operators], visible)
        rows, values = rows[len(own) :], np.append(1.0, self._values)
        limits = np.abs(rows).sum(axis=1)
        if (excess := np.abs(values) > limits * _FURTHEST).any():
            raise ValueError(
                f"No state gives {self._operators[excess.argmax() - 1]!r:.80} the expectation "
                f"{values[excess.argmax()]:g}. Those of Pauli words lie in [-1, 1]."
            )
        if (excess := np.abs(values) > limits * (1 + 1e-6)).any():
            warn(
                f"No state gives {self._operators[excess.argmax() - 1]!r:.80} the expectation "
                f"{values[excess.argmax()]:g}, as happens with noisy estimates. {excess.sum()} "
                "such moments were set to their limit, where no finite θ fits: their coefficients "
                "only show a sign. More shots would fix them.",
                AccuracyWarning,
            )
            values = values.clip(-limits, limits)
        sizes = np.maximum(np.abs(rows).max(axis=1), 1e-300)
        rows, values = rows / sizes[:, None], values / sizes
        inverse = np.linalg.pinv(rows)
        needed = np.pad(family.weights, [(0, 0), (0, len(terms.words) - len(own))])
        missing = (
            np.abs(needed - needed @ inverse @ rows) > 1e-8 * np.abs(needed).max(axis=1)[:, None]
        )
        if missing.any():
            term = int(missing.any(axis=1).argmax())
            raise ValueError(
                f"The moments do not give the expectation of term {term}, which holds "
                f"{own[np.abs(family.weights[term]).argmax()]}. Add it, or leave the term out."
            )
        return (inverse @ values)[: len(own)]

    def __repr__(self) -> str:
        return f"<Moments of {len(self._values)} operators>"
