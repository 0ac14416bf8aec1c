"""The standard errors of a fitted θ that come from the finite size of the data."""

import contextlib

import numpy as np

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, SolverError, warn
from ..family import GibbsFamily
from .evidence import (
    Counted,
    Evidence,
    Information,
    Joint,
    Measured,
    Observed,
    Weighed,
    evidence_of,
    pooled_states,
)
from .signs import ambiguous_signs, warn_of_signs

_UNFIXED = 10.0  # An error in βθ of this size says no more than an infinite one.
_FLAT = 1e-4  # The resolution below which even an approximate solver has found a flat direction.


def standard_errors(family: GibbsFamily, theta: Array, evidence: Evidence) -> Array:
    """By Cov θ = K⁻¹ Σ K⁻¹, for the Hessian K of the loss and the covariance Σ of its gradient.

    The derivatives come from the solver's reference where it has one. The data does not fix a
    direction in which the Fisher matrix vanishes, nor any θᵢ that has a part in one.
    """
    information, blur = _information(family, theta, evidence)
    units, resolution = np.outer(family.scales, family.scales), min(blur, _FLAT)

    values, vectors = np.linalg.eigh(information.fisher / units)
    largest = max(1.0, values[-1])
    is_flat = values <= resolution**2 * largest
    fixed, flat = vectors[:, ~is_flat], vectors[:, is_flat]
    hessian = fixed.T @ (information.hessian / units) @ fixed
    if (np.linalg.eigvalsh(hessian) <= 0).any():  # Only away from a minimum, or along a valley.
        hessian = np.diag(values[~is_flat])
    inverse = fixed @ np.linalg.solve(hessian, fixed.T)
    errors = np.sqrt(np.vecdot(inverse @ (information.scatter / units), inverse).clip(0))
    is_free = np.linalg.norm(flat, axis=1) > min(blur, len(theta) ** -0.5 / 2)
    errors = np.where(is_free | (errors > _UNFIXED), np.inf, errors / family.scales)

    def shifts(gradient: Array) -> Array:
        return np.abs(inverse @ (gradient / family.scales)) / family.scales

    if (values[~is_flat] < blur**2 * largest).any():
        warn(
            "The solver's own error is too large to resolve how well the data fixes θ, so these "
            "errors may be far off. That is no fault of the data. Use more layers, or on a device "
            "more shots.",
            AccuracyWarning,
        )
    warn_of_signs(ambiguous_signs(family, evidence), errors)
    _warn_if_shifted(shifts(information.pull), errors)
    _warn_if_unfinished(shifts(information.gradient), errors)
    return errors


def _information(
    family: GibbsFamily, theta: Array, evidence: Evidence
) -> tuple[Information, float]:
    """That of the data, and the relative size below which its derivatives are errors."""
    if isinstance(evidence, Observed):
        return _from_scores(family, theta, evidence)
    if not isinstance(evidence, Joint):
        return _from_slopes(family, theta, evidence)
    total, sums, blurs = sum(run.shots for run in evidence.runs) or 1.0, [], []
    for own, data in pooled_states(family, evidence.runs):
        is_measured = isinstance(data, Measured)
        if part := Weighed(*data) if is_measured else evidence_of(own, data):
            found, blur = _information(own, theta, part)
            weight = (1.0 if is_measured else data.weights.sum()) / total
            found = Information(*(weight * each for each in found))
            sums.append(found._replace(scatter=weight * found.scatter))
            blurs.append(blur)
    return Information(*(np.sum(each, axis=0) for each in zip(*sums, strict=True))), max(blurs)


def _from_slopes(
    family: GibbsFamily, theta: Array, evidence: Counted | Measured
) -> tuple[Information, float]:
    """From the derivatives of a distribution or of the words' means."""
    wires, reference = evidence.wires(family), family.solver.reference(family.terms)
    found = family.sensitivity(theta, wires)
    if reference is not None and reference is not family.solver:
        try:
            ideal = family._replace(solver=reference).sensitivity(theta, wires)
        except SolverError:  # The state is too entangled for it.
            reference = None
        else:
            family = family._replace(solver=reference)
            found = ideal._replace(means=found.means, bias=found.means - ideal.means)
    # Second derivatives take a state for each pair of coefficients, unless they are exact.
    is_exact = reference is not None and not reference.truncates
    return evidence.information(found, theta, family, is_exact), found.resolution


def _from_scores(
    family: GibbsFamily, theta: Array, evidence: Observed
) -> tuple[Information, float]:
    """The same for rows of shots."""
    reference = family.solver.reference(family.terms)
    if reference is not None:
        ideal = family if reference is family.solver else family._replace(solver=reference)
        with contextlib.suppress(SolverError):  # The state is too entangled for it.
            return evidence.information(theta, family, ideal), 1e-3 if reference.truncates else 1e-6
    return evidence.information(theta, family, family), 0.1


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


def _warn_if_unfinished(shifts: Array, errors: Array) -> None:
    if (shifts > errors).any():
        worst = np.argmax(shifts - errors)
        warn(
            f"These errors hold only at a minimum of the loss, and θ is not there: θ[{worst}] is "
            f"about {shifts[worst]:.2g} from it, against an error of {errors[worst]:.2g}. Go on "
            "with fit(theta=fit.theta), a higher max_iter or a lower tol, and on a device with "
            "more shots.",
            AccuracyWarning,
        )
