"""The circuit of a model with a variational solver, as a differentiable function of θ."""

import sys
from collections import deque
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array, detached
from ..._runtime.resources import Resources
from ...errors import SolverError
from ...solvers.varqite import VarQITE
from ...solvers.varqite.batch import EvolvedBatch, params_cost
from ...solvers.varqite.ripples import params_error, warn_of_gradient
from ...solvers.varqite.run import Run
from ...solvers.varqite.run_setup import Cost
from .. import autodiff
from ..family import GibbsFamily
from .thermodynamics import InParts

_KEPT = 4  # Evolutions, for one call of a QNode.


class Evolutions:
    """What one call of a QNode has evolved and spent. It lives as long as that call's tape.

    Copies of a template share it, and it takes no part in their equality.
    """

    def __init__(self) -> None:
        self._kept: deque[tuple[Any, Any]] = deque(maxlen=2 * _KEPT)
        self._spent: list[tuple[VarQITE, Resources]] = []

    def once(self, key: Any, compute: Any) -> Any:
        """The result that was kept under an equal key, or else a new one."""
        for known, result in self._kept:
            if known == key:
                return result
        self._kept.append((key, result := compute()))
        return result

    def spend(self, solver: VarQITE, cost: Any) -> None:
        """Check the solver's budget against this cost and all before it."""
        if solver.max_circuits or solver.max_qpu_seconds:
            before = (spent for payer, spent in self._spent if payer == solver)
            total = sum(before, more := cost())
            solver.check_budget(lambda: total)
            self._spent.append((solver, more))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evolutions)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "Evolutions()"

    def __deepcopy__(self, memo: Any) -> "Evolutions":
        return self


class ModelCircuit:
    """V(ω(θ)). ``wires`` are its own labels: the model's, then the ancillas."""

    def __init__(self, family: GibbsFamily) -> None:
        if not isinstance(family.solver, VarQITE):
            raise ValueError("Only VarQITE has a circuit. Use model.with_solver(vq.VarQITE()).")
        self._family, self._solver = family, family.solver
        self._setup = family.solver.setup(family.terms)
        self._program, self.wires = self._setup.layout.program, self._setup.layout.labels

    def operations(self, theta: Any, wires: Any, evolutions: Evolutions) -> list[Any]:
        """Evolve, and return the gates. Their angles are differentiable in θ.

        The same tensor gets the same angles again, so its gradient takes one reverse pass too.
        """
        model, is_abstract = (self._family.key(), self._solver), qp.math.is_abstract(theta)
        rows = qp.math.shape(theta)[0] if qp.math.ndim(theta) > 1 else 1

        def function(thetas: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
            # A compiled program runs many times, so there each run has a budget of its own.
            record = Evolutions() if is_abstract else evolutions
            run = record.once((model, thetas.tobytes()), lambda: self._run(thetas, record))
            if traced:
                record.spend(
                    self._solver, lambda: self._cost(len(thetas), 1) - self._cost(len(thetas))
                )
            return run.read(lambda part: part.params), lambda bar: run.pull(self._pullback, bar)

        def traced_params() -> tuple[Any, Any]:
            if is_abstract:
                evolutions.spend(self._solver, lambda: self._cost(rows))
            return theta, autodiff.apply(function, theta, (self._program.n_params,))

        # The entry holds θ too, so that no other tensor can take its id.
        params = evolutions.once((model, id(theta), _state_of(theta)), traced_params)[1]
        return self._program.operations(qp.math.transpose(params), wires, for_user=True)

    def at_the_start(self) -> list[Any]:
        """The circuit's gates at its initial parameters, which take no evolution."""
        return self._program.operations(self._setup.layout.initial, self.wires, for_user=True)

    def jacobian(self, theta: Array) -> Array:
        """∂ω/∂θ."""
        self._solver.check_budget(lambda: self._cost(1, max(1, self._program.n_params)))
        return self._run(theta[None], Evolutions()).parts[0].params_jacobian()[0]

    def _cost(self, rows: int, passes: int = 0) -> Resources:
        cost = Cost(self._setup, self._family.beta / 2, rows)
        return params_cost(cost, len(self._family.weights), passes)

    def _run(self, thetas: Array, evolutions: Evolutions) -> InParts:
        family = self._family
        evolutions.spend(self._solver, lambda: self._cost(len(thetas)))

        def evolved(coeffs: Array) -> EvolvedBatch:
            return EvolvedBatch(Run(self._setup, coeffs, family.beta / 2, family.weights))

        batch = InParts(evolved, family.coeffs(thetas), self._solver.device is None)
        family.solver.warn_if_poor(batch.quality())
        return batch

    def _pullback(self, batch: EvolvedBatch, cotangent: Array) -> Array:
        if not np.isfinite(cotangent).all():
            raise SolverError(
                "The QNode's gradient in the gates of VarQBM is NaN. Backpropagation on "
                "default.mixed does that where an outcome has probability 0. Create the "
                'QNode with diff_method="parameter-shift".'
            )
        gradient = batch.params_pullback(cotangent)
        error = params_error(batch.run, cotangent, gradient)
        warn_of_gradient(error, self._solver.evolves_with_shots)
        return gradient


def _state_of(theta: Any) -> Any:
    """What may change about one tensor between two decompositions."""
    if qp.math.get_interface(theta) == "torch":
        is_followed = theta.requires_grad and sys.modules["torch"].is_grad_enabled()
        return detached(theta).tobytes(), is_followed
    return theta.tobytes() if isinstance(theta, np.ndarray) else None
