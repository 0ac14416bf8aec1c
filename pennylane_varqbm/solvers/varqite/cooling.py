"""Steps of imaginary time on a QNode, which the one evolution loop takes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Ansatz
from ...ansatz.qnode.cost import QNodeCost
from ...ansatz.qnode.recording import Recording, record, recorded
from ...backends.base import System
from ...operators.terms import Terms
from .evolution import ENERGY, SLOPE, evolve
from .mclachlan import FlowStage
from .run_setup import Cost, Setup
from .solver import VarQITE

# It takes a device, its shots and an ansatz.
SolverOn = Callable[[Any, int | None, Ansatz], VarQITE]
_SHORTEST = 2.0**-20  # The least share of a step that is tried.
_ROUNDING = 1e-14  # Of an energy, as a share of all coefficients.


class _Problem(NamedTuple):
    """All of one step but its circuit."""

    cost: QNodeCost
    terms: Terms
    device: Any
    shots: int | None
    solver_on: SolverOn


class Cooling:
    """McLachlan's flow in the arguments of a QNode, with all that one step leaves to the next.

    The end of a step is the start of the next, so its evaluation is kept. So is that of the start,
    to which a step that is divided returns.
    """

    is_real_time = False

    _problem: _Problem
    _recording: Recording  # At the point that was evaluated last.

    def __init__(self) -> None:
        self._earlier: Recording | None = None
        self._circuit: tuple[Any, VarQITE, Setup] | None = None
        self._start: tuple[Any, Any] = None, None
        self._latest: tuple[Any, Any] = None, None

    def step(self, cost: QNodeCost, time: float, solver_on: SolverOn) -> tuple[Array, float]:
        """The arguments that move after this imaginary time, and the energy before it."""
        self._recording, call = recorded(cost, self._earlier)
        terms, coeffs, constant = call.hamiltonian(self._recording.labels)
        self._problem = _Problem(cost, terms, call.qnode.device, call.shots, solver_on)
        solver, setup = self._set_up(coeffs[None], time)
        values, left, size = cost.arguments.values, time, time
        energy = float(self.evaluate(values[None], coeffs[None])[1].energy[0]) + constant
        for tries in range(1, solver.max_steps + 1):
            solver.check_budget(functools.partial(_cost_of, setup, time, tries))
            size = min(size, left)
            is_shortest = size < _SHORTEST * time
            try:
                moved, fall, promised = self._tried(setup, values, coeffs, size)
            except ValueError:  # The step may have left the QNode's domain.
                if setup.shots or (is_shortest and left == time):
                    raise
                moved, fall, promised = values, -np.inf, np.inf
            if setup.shots or fall >= 0:
                values, left, size = moved, left - size, 2 * size
            elif is_shortest or promised < _ROUNDING * np.abs(coeffs).sum():
                break
            else:
                size /= 2
            if left <= 0:
                break
        self._earlier = self._recording
        return values, energy

    def _tried(
        self, setup: Setup, values: Array, coeffs: Array, time: float
    ) -> tuple[Array, float, float]:
        """The end of one evolution, the fall of the energy, and what its first slope promised."""
        self._start = self._evaluated(values[None], coeffs[None])
        path = evolve(self, setup.stepping, values, coeffs[None], time)  # type: ignore[arg-type]
        before, after = path.steps[0].point.readings[0], path.final_readings(0)
        return path.params[0], before[ENERGY] - after[ENERGY], -before[SLOPE] * time

    def evaluate(self, params: Array, coeffs: Array) -> tuple[FlowStage, System]:
        """As ``Flow.evaluate``, for a batch of one."""
        return self._evaluated(params, coeffs)[1]

    def _evaluated(self, params: Array, coeffs: Array) -> tuple[Any, Any]:
        if not self._recording.holds_at(params[0]):
            self._recording = record(self._problem.cost, params[0], self._recording)
        key = params.tobytes(), coeffs.tobytes(), self._circuit_key
        if key == self._start[0]:
            return self._start
        if key != self._latest[0]:
            setup = self._set_up(coeffs, 0.0)[1]
            with setup.backend.session():
                self._latest = key, setup.flow.evaluate(params, coeffs)
        return self._latest

    @property
    def _circuit_key(self) -> Any:
        _, terms, device, shots, _ = self._problem
        return self._recording.program, self._recording.labels, terms, device, shots

    def _set_up(self, coeffs: Array, time: float) -> tuple[VarQITE, Setup]:
        """The solver of the present recording, and its set-up with any calibration."""
        if not self._circuit or self._circuit[0] != self._circuit_key:
            (program, labels, values, *_), problem = self._recording, self._problem
            ansatz = Ansatz.from_program(program, values, labels, built_in=False)
            solver = problem.solver_on(problem.device, problem.shots, ansatz)
            setup = solver.setup(problem.terms, gibbs=False)
            solver.check_budget(Cost(setup, time).evolution)
            self._circuit = self._circuit_key, solver, setup.on(setup.backend.start(coeffs))
        return self._circuit[1:]


def _cost_of(setup: Setup, time: float, evolutions: int) -> Resources:
    return Cost(setup, time).evolution() * evolutions
