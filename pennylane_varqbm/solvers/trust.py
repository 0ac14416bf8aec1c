"""The quantities that have an error, and the one rule by which an error becomes a warning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from ..errors import AccuracyWarning, warn
from ..operators.hamiltonian import read_observable
from ..operators.terms import Terms

QUANTITIES = ("energy", "entropy", "heat_capacity", "free_energy", "log_partition")
_TITLES = {"log_partition": "ln Z", "heat_capacity": "heat capacity", "free_energy": "free energy"}


class Reading(NamedTuple):
    """One number of a state: one of ``QUANTITIES``, or the mean of a sum of words."""

    name: str
    words: tuple[str, ...] = ()
    coeffs: tuple[complex, ...] = ()

    @classmethod
    def of(cls, reading: Any, terms: Terms) -> "Reading":
        """From the argument of ``State.error``."""
        if isinstance(reading, str) and reading.strip("IXYZixyz"):
            return cls(checks.choice(reading, QUANTITIES, "A quantity that is no observable"))
        observable, coeffs = read_observable(reading, terms.wires)
        return cls("observable", observable.words, tuple(coeffs.tolist()))

    @property
    def title(self) -> str:
        return _TITLES.get(self.name, self.name)

    def unit(self, terms: Terms, coeffs: Array) -> float:
        """The size that its error is measured in, for a state of this H. It is at most 1."""
        if self.name not in ("energy", "observable"):
            return 1.0
        words, weights = (terms.words, coeffs) if self.name == "energy" else self[1:]
        sizes = [abs(c) for word, c in zip(words, weights, strict=True) if c and word.strip("I")]
        return min(1.0, float(np.mean(sizes))) if sizes else 1.0


class Tolerance(NamedTuple):
    """An error is accepted up to ``least``, or up to this ``share`` of the value."""

    least: float
    share: float

    def of(self, value: Any, unit: float = 1.0) -> float:
        return max(self.least * unit, self.share * float(np.abs(value).max()))


def judge(title: str, beta: float, error: float, allowed: float, cure: Callable[[], str]) -> None:
    """Warn if an error is known, and is more than is allowed."""
    if allowed < error < np.inf:
        warn(f"This {title} at β = {beta:.3g} may be off by {error:.2g}. {cure()}", AccuracyWarning)


def warn_if_seldom_kept(acceptance: float, least: float) -> None:
    """Warn if a projection on particle numbers keeps less of a state than this."""
    if acceptance < least:
        warn(
            f"Only a share of {acceptance:.1g} of the state has these counts of particles, so its "
            "errors and its shot noise are magnified. Fix fewer groups, use another β, or use "
            "vq.Exact().",
            AccuracyWarning,
        )
