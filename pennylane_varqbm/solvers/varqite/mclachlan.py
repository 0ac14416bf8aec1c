"""McLachlan's equation A ω̇ = C, solved for the velocity ω̇(ω, θ), and its pull-back."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.program import Program
from ...backends.base import Evolver, System
from ...errors import SolverError
from ..regularizers import Regularizer, Solution


class FlowStage(NamedTuple):
    """One evaluation of the flow for a batch: all that its pull-back needs, and no state."""

    angles: Array
    solution: Solution

    def take(self, rows: Array) -> "FlowStage":
        return FlowStage(self.angles[rows], self.solution.take(rows))


class Flow(NamedTuple):
    """Joins an evolver, which works in angles, to a regulariser, which works in parameters."""

    program: Program
    evolver: Evolver
    regularizer: Regularizer
    is_real_time: bool = False

    def in_params(self, system: System) -> System:
        """The system in the parameters, unless the evolver has already summed tied rotations."""
        program = self.program
        if program.weights is None or system.force.shape[-1] < len(program.moving):
            return system
        metric = program.angles_pullback(program.angles_pullback(np.asarray(system.metric)).mT)
        return system._replace(metric=metric, force=program.angles_pullback(system.force))

    def evaluate(
        self, params: Array, coeffs: Array, strength: Array | None = None
    ) -> tuple[FlowStage, System]:
        angles = self.program.angles(params)
        system = self.in_params(self.evolver.system(angles, coeffs).value)
        if not math.isfinite(system.force.sum() + system.metric.sum()):
            raise SolverError(
                "McLachlan's system holds NaN or infinity. Check the device and any transform, "
                "and scale down very large coefficients."
            )
        return FlowStage(
            angles, self.regularizer.solve(system.metric, system.force, strength)
        ), system

    def pullback(self, stage: FlowStage, coeffs: Array, cotangent: Array) -> tuple[Array, Array]:
        """The gradient of ``cotangent · velocity`` in the parameters and in the coefficients."""
        left, right = self.regularizer.pullback(stage.solution, cotangent)
        angles = self.program.angles
        angles_bar, coeffs_bar = self.evolver.pullback(
            stage.angles, coeffs, angles(left), angles(right)
        )
        return self.program.angles_pullback(angles_bar), coeffs_bar
