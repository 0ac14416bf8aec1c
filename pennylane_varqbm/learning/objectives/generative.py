"""The objectives of a generative model on a density matrix and on moments, and what all share."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...errors import AccuracyWarning, SolverError, warn
from ...operators.pauli import Bands, words_on
from ...solvers.base import JACOBIAN
from ..family import GibbsFamily
from .base import NOTHING, Evaluation, Objective
from .evidence import Measured
from .losses import RelativeEntropy

_MISMATCH = 0.05  # Of a moment.
_LOOSE = 1e-3  # Moments that change by less than this for a unit of βθ do not fix it.
_LEAST_WEIGHT = 1e-14  # Of a level of the visible state. Smaller ones are rounding.


def unread_objective(family: GibbsFamily) -> Objective:
    """The objective on a distribution that is not given, which can be priced and not evaluated."""

    def evaluate(theta: Array, order: int) -> Evaluation:
        raise ValueError("This objective has no data.")

    return family_objective(family, () if family.solver.reads_rows else family.visible, evaluate)


def state_objective(family: GibbsFamily, target: Array) -> Objective:
    """The relative entropy to a density matrix."""
    evaluate = functools.partial(_relative, family, RelativeEntropy.to_state(target, family))
    return family_objective(family, None, evaluate, target)


def moments_objective(family: GibbsFamily, means: Array, covariance: Array | None) -> Objective:
    """The relative entropy to a state with these means, plus that state's own entropy."""

    def review(theta: Array, result: Evaluation) -> None:
        if (gap := np.abs(result.gradient / family.scales).max(initial=0)) > _MISMATCH:
            warn(
                f"The fit does not reproduce the moments: one is off by {gap:.2g}. Check that they "
                "all belong to one state, or allow more iterations, layers or shots.",
                AccuracyWarning,
            )
        elif result.loss < -3 * result.variance**0.5:  # No cross-entropy of a state is negative.
            warn(
                "No finite θ fits these moments: they belong to a pure state or to none, so θ "
                "grows for as long as the fit runs. Only its direction has a meaning. For a finite "
                "θ, multiply all moments by a factor such as 0.95.",
                AccuracyWarning,
            )
        elif _is_loosely_fixed(family, theta):
            warn(
                "These moments do not fix θ: they belong to a pure state or nearly one, so that "
                "either no finite θ fits them, or very different θ fit them alike. Do not trust "
                "the size of θ. Measure at a higher temperature, or leave out terms that repeat "
                "others.",
                AccuracyWarning,
            )

    evaluate = functools.partial(_relative, family, RelativeEntropy(means, 0.0, family.beta))
    objective = family_objective(family, None, evaluate, means)._replace(
        review=review, matches_moments=True
    )
    if covariance is None:
        return objective
    measured = Measured(family.weights @ covariance @ family.weights.T, family.weights @ means)
    noise_gain = measured.covariance.diagonal() @ (family.beta / family.scales) ** 2 / 2
    return objective._replace(evidence=measured, noise_gain=float(noise_gain))


def _is_loosely_fixed(family: GibbsFamily, theta: Array) -> bool:
    """Whether some direction of θ hardly moves the moments of the solver's reference."""
    reference = family.solver.reference(family.terms)
    if reference is None or not reference.has_curvature(family.terms):
        return False
    try:
        response = family._replace(solver=reference).solve(theta[None]).response(None).slopes[0]
    except SolverError:  # The state is too entangled for it.
        return False
    weights = family.weights / family.scales[:, None]
    hessian = -family.beta * weights @ response @ weights.T
    return bool(np.linalg.eigvalsh(hessian + hessian.T)[0] / 2 < _LOOSE)


def family_objective(
    family: GibbsFamily,
    wires: tuple[int, ...] | None,
    evaluate: Callable[[Array, int], Evaluation],
    *data: Array,
) -> Objective:
    """What all objectives of a family share. ``wires`` are those that are read; see ``cost``."""
    cost, identity = functools.partial(family.cost, wires), lambda: family.identity(*data)
    settings = functools.partial(family.settings, wires)
    objective = Objective(family.solver, evaluate, cost, identity, family.scales, settings)
    return objective._replace(
        has_fisher=lambda: family.solver.has_curvature(family.terms), terms=family.terms
    )


def _relative(
    family: GibbsFamily, entropy: RelativeEntropy, theta: Array, order: int
) -> Evaluation:
    weights, beta = family.weights, family.beta
    prepared, coeffs = family.solve(theta[None]), family.coeffs(theta)
    family.refine_for_partition(prepared, theta[None])
    loss = entropy.value(coeffs, prepared.log_partition[0])
    if order < JACOBIAN:
        slopes = entropy.gradient(prepared.expval(family.terms.words)[0])
        return Evaluation(loss, weights @ slopes, prepared.quality())
    response = prepared.response(None)
    hessian, noise = -beta * weights @ response.slopes[0] @ weights.T, prepared.noise()[0]
    gradient = weights @ entropy.gradient(response.means[0])
    variance = float(noise * (1 + 4 * beta**2 * coeffs @ coeffs))
    curvature = (hessian + hessian.T) / 2
    return Evaluation(loss, gradient, prepared.quality(), curvature, float(noise), variance)


def hidden_state_objective(family: GibbsFamily, target: Array) -> Objective:
    """-tr σ ln ρ - S(σ), for the target σ and the model's state ρ of the visible wires."""
    short, words = words_on(family.visible, len(family.terms.wires))
    bands, size, solver = Bands(short), len(target), family.solver
    entropy = entr(np.linalg.eigvalsh(target).clip(0)).sum()
    least = 0.5 / solver.shots if solver.shots else _LEAST_WEIGHT

    def evaluate(theta: Array, order: int) -> Evaluation:
        prepared = family.solve(theta[None], order > 0)
        family.refine_for_means(prepared, words)
        weights, vectors = np.linalg.eigh(bands.matrix(prepared.expval(words)[0] / size))
        weights, turned = weights.clip(least), vectors.conj().T @ target @ vectors
        loss = float(-turned.diagonal().real @ np.log(weights) - entropy)

        def pulled(matrix: Array) -> Array:
            """The gradient of the mean of a matrix that is given in the eigenbasis of ρ."""
            cotangent = bands.traces(vectors @ matrix @ vectors.conj().T) / size
            return prepared.expval_pullback(words, cotangent[None])[0]

        quotients = _log_quotients(weights)
        gradient, curvature = -pulled(quotients * turned) if order else NOTHING, NOTHING
        if order == JACOBIAN:  # The Kubo-Mori metric of ρ, summed over a basis of its changes.
            slopes = np.array(
                [pulled(quotients**0.5 * matrix) for matrix in _hermitian_basis(size)]
            )
            curvature = slopes.T @ slopes
        noise = float(prepared.noise()[0])
        return Evaluation(loss, gradient, prepared.quality(), curvature, noise, noise)

    def cost(order: int) -> Resources:
        passes = 1 + size**2 if order == JACOBIAN else order
        return solver.expval_cost(family.terms, family.beta, words, len(family.weights), passes, 1)

    return family_objective(family, None, evaluate, target)._replace(
        cost=cost,
        has_fisher=lambda: False,
        floor=0.0,
        has_flat_directions=True,
        hidden=len(family.terms.wires) - len(family.visible),
    )


def _log_quotients(weights: Array) -> Array:
    """(ln a - ln b) / (a - b) for each pair of weights, which is the derivative of ln ρ."""
    half_gaps = np.log(weights[:, None] / weights) / 2
    ratios = np.divide(half_gaps, np.sinh(half_gaps), np.ones_like(half_gaps), where=half_gaps != 0)
    return ratios / np.sqrt(np.outer(weights, weights))


def _hermitian_basis(size: int) -> Array:
    units = np.eye(size**2).reshape(-1, size, size)
    return ((1 + 1j) * units + (1 - 1j) * units.mT) / 2
