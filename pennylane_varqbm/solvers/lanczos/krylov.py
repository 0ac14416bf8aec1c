"""Lanczos' recurrence for each column of a block, which gives exp(-βH / 2) on it for any β.

Only the tridiagonal matrices are kept. The vectors come from running the recurrence again.
Energies and β are in the units of the ``BlockOperator``.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, logsumexp

from ..._runtime.checks import Array
from ...errors import SolverError
from ..sampled import Members
from .products import BlockOperator
from .space import COLUMNS

_MOST_STEPS = 1000
_ENDED = 1e-12  # A coupling below this shows that a column has no further direction.


class Floor(NamedTuple):
    """What is known of the state beside one block: a low energy, and a part of ln Z."""

    energy: float = np.inf
    log_weight: float = -np.inf


class Recurrence(NamedTuple):
    """Each array has a first axis for the columns.

    Attributes:
        squares: The squared norm of each start.
        levels: The eigenvalues of each tridiagonal matrix, and ``vectors`` its eigenvectors.
        last: The coupling to the next direction, which was not followed.
        beta: The β for which it has converged.
    """

    squares: Array
    levels: Array
    vectors: Array
    last: Array
    beta: float

    def members(self, beta: float) -> Members:
        """Those of the cooled columns, by Gauss' quadrature."""
        logs = self._log_parts(beta)
        totals = logsumexp(logs, axis=1)
        shares = np.exp(logs - totals[:, None])
        energies = np.vecdot(shares, self.levels)
        variances = np.vecdot(shares, (self.levels - energies[:, None]) ** 2)
        with np.errstate(divide="ignore"):
            return Members(totals + np.log(self.squares), energies, variances)

    def cooling(self, beta: float) -> Array:
        """Each Lanczos vector's part in the normalised cooled column, with the steps first."""
        logs = self._log_parts(beta)
        parts = np.sign(self.vectors[:, 0]) * np.exp((logs - logs.max(axis=1, keepdims=True)) / 2)
        parts /= np.linalg.norm(parts, axis=1, keepdims=True)
        return np.einsum("csl,cl->sc", self.vectors, parts)

    def error(self, floor: Floor) -> float:
        """A bound on the error of the cooled columns, as a share of the norm of the whole state.

        The residual leaks out of the last direction, and then decays as slowly as the lowest level.
        """
        lowest, time = min(floor.energy, self.levels[self.squares > 0].min()), self.beta / 2
        decays = time * exprel(-time * (self.levels - lowest).clip(0))
        leaks = self.last * np.vecdot(self.vectors[:, 0] * self.vectors[:, -1], decays)
        log_weights = self.members(self.beta).log_weights
        log_total = np.logaddexp(logsumexp(log_weights) - np.log(COLUMNS), floor.log_weight)
        squared = np.mean(self.squares * leaks**2)
        return float(np.sqrt(squared * np.exp(min(-self.beta * lowest - log_total, 600))))

    def _log_parts(self, beta: float) -> Array:
        with np.errstate(divide="ignore"):
            return 2 * np.log(np.abs(self.vectors[:, 0])) - beta * self.levels


class _Step(NamedTuple):
    """A Lanczos vector is ``block / norms``. ``centres`` and ``couplings`` are H's entries."""

    block: Array
    norms: Array
    centres: Array
    couplings: Array


def _steps(operator: BlockOperator, block: Array) -> Iterator[_Step]:
    """The recurrence, which overwrites the block. It gives the same numbers each time."""
    other = operator.space.zeros()
    norms, backward = np.sqrt(operator.combine(other, block, 0, 0, 1)[1]), np.zeros(COLUMNS)
    while True:
        inverse = _inverse(norms)
        centres = inverse * operator.combine(block, other, inverse, 0, -backward)[0]
        couplings = np.sqrt(operator.combine(block, other, 0, -centres * inverse, 1)[1])
        yield _Step(block, norms, centres, couplings * (couplings > _ENDED))
        block, other, norms, backward = other, block, couplings, couplings * inverse


def _inverse(norms: Array) -> Array:
    return np.divide(1, norms, np.zeros(COLUMNS), where=norms > _ENDED)


def converged(
    operator: BlockOperator, block: Array, beta: float, floor: Floor, tolerance: float
) -> Recurrence:
    """The recurrence of a block, as long as this β needs. The block is overwritten."""
    steps, next_check = [], 2
    for step in itertools.islice(_steps(operator, block), _MOST_STEPS):
        steps.append(step._replace(block=np.zeros(0)))
        if len(steps) == next_check:
            if (found := _solved(steps, beta)).error(floor) <= tolerance:
                return found
            next_check += 2 + next_check // 5
    raise SolverError(
        f"Lanczos' method has not converged in {_MOST_STEPS:,} steps, since the lowest levels lie "
        "too close for this β. Use a lower one."
    )


def highest_level(operator: BlockOperator, block: Array, steps: int = 12) -> float:
    """A bound from above, in practice. The block is overwritten."""
    found = _solved(list(itertools.islice(_steps(operator, block), steps)), 0.0)
    residuals = found.last * np.abs(found.vectors[:, -1, -1])
    return min(1.0, float((found.levels[:, -1] + residuals).max()) + 0.01)


def cooled(
    operator: BlockOperator, block: Array, recurrence: Recurrence, betas: Sequence[float]
) -> list[Array]:
    """The block that the recurrence began with, cooled to each β. The block is overwritten."""
    parts = np.stack([recurrence.cooling(beta) for beta in betas], axis=1)
    found = [operator.space.zeros() for _ in betas]
    for of_step, step in zip(parts, _steps(operator, block), strict=False):
        for total, part in zip(found, of_step, strict=True):
            if np.abs(part).max() > np.finfo(block.dtype).eps:
                operator.combine(step.block, total, 0, part * _inverse(step.norms), 1)
    return found


def _solved(steps: list[_Step], beta: float) -> Recurrence:
    """A column that has ended repeats its first centre, so that it shows no false level."""
    norms, centres, couplings = (np.transpose([step[k] for step in steps]) for k in (1, 2, 3))
    matrices, places = np.zeros((COLUMNS, len(steps), len(steps))), np.arange(len(steps))
    matrices[:, places, places] = np.where(norms > _ENDED, centres, centres[:, :1])
    matrices[:, places[1:], places[:-1]] = couplings[:, :-1]
    return Recurrence(norms[:, 0] ** 2, *np.linalg.eigh(matrices), couplings[:, -1], beta)
