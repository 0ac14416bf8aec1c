"""The likelihood of rows in a Gibbs state, by passes along the chain.

A row's score along a term h is -β times the integral over u of Tr(E ρᵘ h ρ¹⁻ᵘ) / p - ⟨h⟩. Cooling
passes through evenly spaced powers of ρ anyway, so those are the nodes of a Newton-Cotes rule.
"""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import newton_cotes

from ..._runtime import interrupts
from ..._runtime.checks import Array
from ...errors import warn
from ...operators.effects import LEAST_OF_AMPLITUDES, Effects
from ...operators.terms import mirror_images
from ...tensors.operators import MatrixProductOperator, Truncation
from ...tensors.readings import CountedReadings, Readings
from ...tensors.rows import RowSandwich
from ..accuracy.findings import Cause, Finding
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Tolerances
from ..base import Likelihood, Quality
from ..prepared import RefinedLikelihood
from .problems import Accuracy, Schedule, further_powers, solve
from .purification import ChainHamiltonian
from .referee import finer_accuracy

_FINER = 1000  # A rare row rests on small weights, so the cutoff is this much lower.
_INTERVALS = 6  # Of one panel of the rule.
_PANEL = 5.0  # The sum of |β coefficients| on a site for which one panel is right to about 0.1 %.
_MOST_PANELS = 24
_PASSES, _WORK_PER_MINUTE = 12, 3e10  # Rough figures, for a forecast.
_CHECKED_ROWS = 16


class ChainLikelihood(Likelihood):
    """The likelihood of rows in a matrix product. Its gradient is the sum of its scores."""

    def __init__(
        self,
        hamiltonian: ChainHamiltonian,
        beta: float,
        accuracy: Accuracy,
        effects: Effects,
        directions: Array | None,
    ) -> None:
        super().__init__(effects)
        self._hamiltonian, self._beta, self._directions = hamiltonian, beta, directions
        self._accuracy, size = accuracy, beta * hamiltonian.on_sites().local_size
        self._panels = min(max(1, math.ceil(size / _PANEL)), _MOST_PANELS)
        self._is_resolved = directions is None or size <= _PANEL * _MOST_PANELS
        if accuracy.step:  # A factor is two intervals of β.
            self._panels = max(
                self._panels, math.ceil(2 * beta / accuracy.step / _INTERVALS - 1e-9)
            )
        factors = self._panels * _INTERVALS // 2
        step = beta / factors or None
        schedule = Schedule.of(
            hamiltonian.on_sites(), beta, accuracy.truncation, step, size > _PANEL
        )
        self._truncation = schedule.truncation._replace(cutoff=schedule.truncation.cutoff / _FINER)
        schedule = schedule._replace(truncation=self._truncation, factors=factors)
        problem = accuracy.problem(hamiltonian, beta)._replace(schedule=schedule, keeps_powers=True)
        (self._state,) = solve([problem])
        self._warn_if_long()
        self.log_probs = self._log_probs(self._state.root, effects)

    def scores(self, rows: Array | slice) -> Array:
        assert self._directions is not None
        n, readings = len(self._hamiltonian.order), self._readings(self._state.root)
        mirrored, signs = mirror_images(self._hamiltonian.words, range(n, 2 * n))
        products, weights = [*map(readings.product, mirrored)], self._directions * signs
        # A last row of gaps gives the means of the terms.
        codes = np.pad(self.effects.codes[rows], ((0, 1), (0, 0)), constant_values=-1)
        effects = Effects(_single(self.effects.table), codes, self.effects.wires)
        found = np.zeros(())
        for weight, lower, higher in self._nodes:
            interrupts.check()
            sandwich = RowSandwich(lower, self._projected(higher), readings.sites, effects)
            found = found + weight * sandwich.ratios(products, weights)
        means = self._directions @ self._state.term_means if self._hamiltonian.sector else found[-1]
        return -self._beta * (found[:-1] - means)

    def partition(self) -> tuple[float, Array]:
        return self._state.log_partition, self._state.term_means

    @property
    def bond(self) -> int:
        """The largest bond dimension of the state."""
        return self._state.bond

    def quality(self) -> Quality:
        """What is known without reading any row again."""
        dropped = max(power.dropped for power in self._state.powers)
        moved = 2.0 if self._state.has_lost_a_phase else dropped**0.5
        findings = [self._finding("mean", np.array([moved]), np.zeros(1))]
        if not self._is_resolved:
            findings.append(
                findings[0]._replace(quantity="gradient", error=np.inf, cause=Cause.QUADRATURE)
            )
        return Quality(finding=Finding.worst(findings))

    def check(self, quantity: str, reading: Callable[[Likelihood], Array]) -> Finding:
        """How far a result moves if the least likely rows are read from other states.

        One is truncated further. Where each row's own number is asked for, a finer state of its
        own is worth its price too, since a row can be made of rounding.
        """
        root = self._state.root
        rough = root.turned(Truncation(10 * max(self._truncation.cutoff, root.dropped), root.bond))
        others = [self._with_rows_of(rough, _CHECKED_ROWS, 1)]
        if quantity != "loss":
            finer = self._accuracy.finer(self._state.bond, 10 * _FINER)
            (state,) = solve([finer.problem(self._hamiltonian, self._beta)])
            others.append(self._with_rows_of(state.root, _CHECKED_ROWS**2, 2))
        findings = [self._finding(quantity, reading(other), reading(self)) for other in others]
        if quantity != "loss" and self._is_decided_by_rounding():
            findings.append(findings[0]._replace(error=np.inf, cause=Cause.ROUNDING))
        return Finding.worst([self.quality().finding, *findings])

    def _is_decided_by_rounding(self) -> bool:
        """Whether one bit of a row is so unlikely that all states may lose its amplitude alike."""
        if not any(letters.strip("Z") for letters, _ in self._hamiltonian.words):
            return False
        state = self._readings(self._state.root)
        rarest = self.effects.take(np.argsort(self.log_probs)[: _CHECKED_ROWS**2])
        sandwich = RowSandwich(state.tensors, state.tensors, state.sites, rarest)
        return sandwich.least_factor() < LEAST_OF_AMPLITUDES

    def _finding(self, quantity: str, found: Array, wanted: Array) -> Finding:
        wires = len(self._hamiltonian.order)
        pair = np.array([found]), np.array([wanted])
        (error,), (allowed,) = Tolerances(Column.MATRIX_PRODUCT, wires).compared(quantity, *pair)
        return Finding(quantity, error, allowed, Cause.TRUNCATION, self._beta, wires)

    def _with_rows_of(self, root: MatrixProductOperator, count: int, factor: float) -> Likelihood:
        """A copy whose least likely rows have moved ``factor`` times as far as in another state."""
        rows, other = np.argsort(self.log_probs)[:count], copy.copy(self)
        moved = self._log_probs(root, self.effects.take(rows)) - self.log_probs[rows]
        other.log_probs = self.log_probs.copy()
        other.log_probs[rows] += factor * moved
        return other

    def _warn_if_long(self) -> None:
        """A pass takes the cube of the bond for each row and site, and the gradient many passes."""
        passes = 1 if self._directions is None else _PASSES * self._panels
        work = (
            passes
            * self.effects.rows
            * sum(len(tensor) ** 3 for tensor in self._state.root.tensors)
        )
        if (minutes := work / _WORK_PER_MINUTE) > 1:
            warn(
                f"At a bond of {self._state.bond}, this likelihood may take about {minutes:.0f} "
                "minutes each time. On a lattice, fit vq.Snapshots(bits, bases).moments(terms) "
                "instead, or use fewer rows."
            )

    @functools.cached_property
    def _nodes(self) -> list[tuple[float, list[Array], list[Array]]]:
        """The weight of each u up to ½, and the powers u and 1 - u. Those beyond ½ mirror them."""
        intervals = self._panels * _INTERVALS
        identity = MatrixProductOperator.identity(len(self._hamiltonian.order))
        operators = [identity, *further_powers(self._state.powers, intervals, self._truncation)]
        powers = [[*map(_single, self._readings(each).tensors)] for each in operators]
        weights = np.zeros(intervals + 1)
        for start in range(0, intervals, _INTERVALS):
            weights[start : start + _INTERVALS + 1] += (
                newton_cotes(_INTERVALS, equal=1)[0] / intervals
            )
        return [
            (weights[k] * (1 if 2 * k == intervals else 2), powers[k], powers[intervals - k])
            for k in range(intervals // 2 + 1)
        ]

    def _readings(self, operator: MatrixProductOperator) -> Readings:
        """An operator as a state of the system and its ancillas, in the order of the chain."""
        order, tensors = (
            self._hamiltonian.order,
            [tensor.reshape(len(tensor), 4, -1) for tensor in operator.tensors],
        )
        if operator.is_reversed:
            tensors = [np.ascontiguousarray(tensor.T) for tensor in tensors[::-1]]
        return Readings(tensors, [(wire, len(order) + wire) for wire in order])

    def _log_probs(self, root: MatrixProductOperator, effects: Effects) -> Array:
        state = self._readings(root)
        sandwich = RowSandwich(state.tensors, self._projected(state.tensors), state.sites, effects)
        acceptance = self._counted(root).acceptance if self._hamiltonian.sector else 1.0
        return sandwich.log_values() - math.log(acceptance)

    def _counted(self, root: MatrixProductOperator) -> CountedReadings:
        n, sector = len(self._hamiltonian.order), self._hamiltonian.sector
        assert sector
        state = self._readings(
            root.turned(Truncation(0.0, root.bond)) if root.is_reversed else root
        )
        return CountedReadings(state, sector.on(range(n, 2 * n)))

    def _projected(self, tensors: list[Array]) -> list[Array]:
        return self._projector.projected(tensors) if self._projector else tensors

    @functools.cached_property
    def _projector(self) -> CountedReadings | None:
        """What keeps a state within the sector. Rows that show their counts do that themselves."""
        sector = self._hamiltonian.sector
        if not sector or all(np.array_equal(*self.effects.ones_in(g)) for g in sector.groups):
            return None
        return self._counted(self._state.root)


class RefinedChainLikelihood(RefinedLikelihood):
    """Lowers the cutoff, if that was left open, until the rows that are read no longer move.

    Args:
        solved: Gives the likelihood for some settings.
    """

    def __init__(
        self, solved: Callable[[Accuracy], ChainLikelihood], accuracy: Accuracy, is_promised: bool
    ) -> None:
        self._solved, self._accuracy = functools.cache(solved), accuracy
        self._is_promised = is_promised
        super().__init__(self._solved(accuracy))
        self._finding = self._solved(accuracy).quality().finding

    def refine_for(self, quantity: str, reading: Callable[[Likelihood], Array]) -> None:
        def attempt(accuracy: Accuracy) -> tuple[Finding, Any]:
            return self._solved(accuracy).check(quantity, reading), self._solved(accuracy)

        def finer(attempts: list[Attempt[Accuracy]]) -> Accuracy | None:
            return finer_accuracy(attempts, self._is_promised, lambda result: result.bond)

        self._accuracy, self._finding, likelihood = refine(self._accuracy, attempt, finer)
        self.move_to(likelihood)

    def quality(self) -> Quality:
        return Quality(finding=self._finding)


def _single(array: Array) -> Array:
    """In single precision, which is far finer than the rule and nearly twice as quick."""
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
