"""The relative entropy to a density matrix of the visible wires, where others are hidden."""

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ...pauli import Bands, words_on
from ...resources import Resources
from ...solvers.base import JACOBIAN
from ..family import GibbsFamily
from .base import NOTHING, Evaluation, Objective
from .generative import family_objective

_LEAST_WEIGHT = 1e-14  # Of a level of the visible state. Smaller ones are rounding.


def hidden_state_objective(family: GibbsFamily, target: Array) -> Objective:
    """-tr σ ln ρ - S(σ), for the target σ and the model's state ρ of the visible wires."""
    short, words = words_on(family.visible, len(family.terms.wires))
    bands, size, solver = Bands(short), len(target), family.solver
    entropy = entr(np.linalg.eigvalsh(target).clip(0)).sum()
    least = 0.5 / solver.shots if solver.shots else _LEAST_WEIGHT

    def evaluate(theta: Array, order: int) -> Evaluation:
        prepared = family.solve(theta[None], order > 0)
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
            slopes = np.array([pulled(quotients**0.5 * own) for own in _hermitian_basis(size)])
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
