"""Expectation values as training data."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ...hamiltonian import read_operators
from ..family import GibbsFamily
from .run_settings import RunSettings

_FURTHEST = 1.25  # Times its limit. A moment beyond that is a mistake, and not a noisy estimate.


def require_all_visible(family: GibbsFamily) -> None:
    """Only then do the means of the terms decide the loss."""
    if len(family.visible) < len(family.terms.wires):
        raise ValueError("Moments and shadows are learnt on all wires. Use no hidden ones.")


class Moments:
    """Expectation values for a model to reproduce, which learns a Hamiltonian from measurements.

    The loss is the cross-entropy -Tr σ ln ρ = β Σ θᵢ⟨hᵢ⟩ + ln Z with the state σ behind the data.
    That is the relative entropy plus the unknown entropy of σ, so its minimum is not zero, and only
    differences of the loss have a meaning. Its gradient is β times the mismatch of the moments.
    As one of several runs, or with settings of their own, moments with errors add χ² / 2 instead.

    Args:
        values: A mapping, or a list of pairs, from operators to their expectations. An operator is
            a Pauli string over the visible wires or a PennyLane operator. Every term of the model
            needs a value, and other values are ignored.
        stderr: The standard error of each value, for ``Fit.stderr``: one number for all, a list in
            the order of ``values``, or a mapping with the same keys. They count as independent.
        beta: The inverse temperature of this run, in place of the model's.
        fixed: Known terms that this run adds to the model's Hamiltonian.

    Raises:
        TypeError: If ``values`` is no mapping or list of pairs.
        ValueError: If there is no value, one is not a finite real number, or the errors do not
            match the values.

    Example:
        >>> fit = vq.QBM(["Z"]).fit(vq.Moments({"Z": -np.tanh(0.5)}), seed=0)
        >>> fit.theta.round(2)
        array([0.5])
    """

    settings = RunSettings()  # Pickles of earlier releases lack these two.
    _covariance: Array | None = None

    def __init__(
        self,
        values: Mapping[Any, float] | Iterable[tuple[Any, float]],
        stderr: Any = None,
        beta: Any = None,
        fixed: Any = None,
    ) -> None:
        self.settings = RunSettings.of(beta, fixed)
        try:
            pairs = [(a, b) for a, b in getattr(values, "items", lambda: values)()]
        except (TypeError, ValueError):
            raise TypeError("Moments takes a dict such as {'ZZ': -0.4, 'XI': 0.1}.") from None
        if not pairs:
            raise ValueError("Moments is empty. Give the expectation of each term of the model.")
        self._operators = [operator for operator, _ in pairs]
        self._values = checks.vector([value for _, value in pairs], len(pairs), "The moments")
        self._errors = None if stderr is None else self._read_errors(stderr)

    @classmethod
    def correlated(cls, pairs: Any, covariance: Array, settings: RunSettings) -> "Moments":
        """Moments that come from the same shots.

        :meta private:
        """
        moments = cls(list(pairs), np.sqrt(covariance.diagonal()), *settings)
        moments._covariance = covariance
        return moments

    def _read_errors(self, stderr: Any) -> Array:
        if hasattr(stderr, "items"):
            named = dict(stderr.items())
            if missing := [operator for operator in self._operators if operator not in named]:
                raise ValueError(f"stderr lacks {missing[0]!r:.60}. Give it the keys of values.")
            stderr = [named[operator] for operator in self._operators]
        errors = checks.real_array(stderr, "stderr")
        if errors.shape not in [(), self._values.shape] or (errors < 0).any():
            raise ValueError(
                f"stderr must be one number >= 0, or {len(self._values)}, one for each value."
            )
        return np.broadcast_to(errors, self._values.shape)

    def means(self, family: GibbsFamily) -> tuple[Array, Array | None]:
        """Means of the model's words that agree with the moments, and any covariance of those.

        :meta private:
        """
        require_all_visible(family)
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
        if self._errors is None:
            return inverse[: len(own)] @ values, None
        covariance = np.diag(self._errors**2) if self._covariance is None else self._covariance
        to_words = inverse[: len(own), 1:] / sizes[1:]
        return inverse[: len(own)] @ values, to_words @ covariance @ to_words.T

    def __repr__(self) -> str:
        return f"<Moments of {len(self._values)} operators{self.settings}>"
