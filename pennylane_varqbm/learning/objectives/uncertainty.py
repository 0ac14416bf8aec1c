"""The standard errors of a fitted θ that come from the finite size of the data."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ..data.rows import Rows
from ..family import GibbsFamily
from .losses import marginal_fisher

_UNFIXED = 10.0  # An error in βθ of this size says no more than an infinite one.


class Information(NamedTuple):
    """What the loss says about θ near its minimum.

    Attributes:
        hessian: Of the loss.
        scatter: The covariance of its gradient over data sets.
        pull: How far the solver's own error moves that gradient.
        resolution: See ``Sensitivity``.
    """

    hessian: Array
    scatter: Array
    pull: Array
    resolution: float


class Counted(NamedTuple):
    """Rows of bits: which bits each kind of row has, and how many such rows there are."""

    known: Array
    counts: Array

    @classmethod
    def of(cls, rows: Rows) -> "Counted | None":
        """``None`` if the weights are no counts, so that the size of the data is unknown."""
        if rows.total <= 1 or (rows.weights % 1).any():
            return None
        return cls(*rows.kinds()[:2])

    def information(self, family: GibbsFamily, theta: Array) -> Information:
        """The Hessian is the Fisher matrix of one row."""
        probs, slopes, resolution, bias = family.sensitivity(theta, family.visible)
        kinds = Rows(self.known, self.counts, self.counts.sum())
        changes = np.column_stack([slopes, bias])
        both = marginal_fisher(probs, changes, kinds, resolution**2 / probs.size)[:-1]
        return Information(both[:, :-1], both[:, :-1] / kinds.total, both[:, -1], resolution)


class Measured(NamedTuple):
    """Moments: the covariance of the means of the model's terms."""

    covariance: Array

    def information(self, family: GibbsFamily, theta: Array) -> Information:
        """The Hessian is the Kubo-Mori matrix."""
        _, slopes, resolution, bias = family.sensitivity(theta, None)
        weights, scatter = -family.beta * family.weights, family.beta**2 * self.covariance
        hessian = weights @ slopes
        return Information((hessian + hessian.T) / 2, scatter, weights @ bias, resolution)


Evidence = Counted | Measured


def standard_errors(family: GibbsFamily, theta: Array, evidence: Evidence) -> Array:
    """By Cov θ = K⁻¹ Σ K⁻¹, for the Hessian K of the loss and the covariance Σ of its gradient.

    The data does not fix a direction in which K cannot be told from zero, nor any θᵢ that has a
    part in one.
    """
    hessian, scatter, pull, resolution = evidence.information(family, theta)
    units = np.outer(family.scales, family.scales)
    values, vectors = np.linalg.eigh(hessian / units)
    is_flat = values <= resolution**2 * max(1.0, values[-1])
    inverse = vectors[:, ~is_flat] / values[~is_flat] @ vectors[:, ~is_flat].T
    errors = np.sqrt(np.vecdot(inverse @ (scatter / units), inverse).clip(0))
    is_free = np.linalg.norm(vectors[:, is_flat], axis=1) > min(resolution, len(theta) ** -0.5 / 2)
    errors = np.where(is_free | (errors > _UNFIXED), np.inf, errors / family.scales)
    _warn_if_shifted(np.abs(inverse @ (pull / family.scales)) / family.scales, errors)
    return errors


def _warn_if_shifted(shifts: Array, errors: Array) -> None:
    if count := np.count_nonzero(shifts > errors):
        worst = np.argmax(shifts - errors)
        warn(
            f"The error of the circuit moves {count} of the {len(errors)} coefficients by more "
            f"than their standard errors: θ[{worst}] by about {shifts[worst]:.2g}, against "
            f"{errors[worst]:.2g}. More data will not cure that. Fit with more layers, on a device "
            "with more shots too, or with solver=vq.Exact().",
            AccuracyWarning,
        )


def evidence_spec(evidence: Evidence | None) -> dict[str, Any] | None:
    """As JSON."""
    return evidence and {name: part.tolist() for name, part in evidence._asdict().items()}


def read_evidence(spec: dict[str, Any] | None, model: Any) -> Evidence | None:
    """The inverse of :func:`evidence_spec`, for the model that it was saved with."""
    if spec is None:
        return None
    parts = {name: checks.real_array(part, name) for name, part in spec.items()}
    if "covariance" in parts:
        return Measured(parts["covariance"].reshape(model.n_params, model.n_params))
    counts = checks.vector(parts["counts"], len(parts["known"]), "counts")
    return Counted(parts["known"].reshape(len(counts), len(model.visible)).astype(np.int8), counts)
