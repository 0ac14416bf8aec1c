"""The circuit of a model with a variational solver, as a differentiable function of θ."""

from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array
from ...errors import SolverError
from ...solvers.varqite import VarQITE
from ...solvers.varqite.batch import EvolvedBatch, params_cost
from ...solvers.varqite.cost import Cost
from ...solvers.varqite.run import Run
from .. import autodiff
from ..family import GibbsFamily


class ModelCircuit:
    """V(ω(θ)). ``wires`` are its own labels: the model's, then the ancillas."""

    def __init__(self, family: GibbsFamily) -> None:
        if not isinstance(family.solver, VarQITE):
            raise ValueError("Only VarQITE has a circuit. Use model.with_solver(vq.VarQITE()).")
        self._family, self._setup = family, family.solver.setup(family.terms)
        self._program, self.wires = self._setup.layout.program, self._setup.layout.labels

    def operations(self, theta: Any, wires: Any) -> list[Any]:
        """Evolve, and return the gates. Their angles are differentiable in θ."""
        shape = (*qp.math.shape(theta)[:-1], self._program.n_params)

        def function(theta: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
            run = self._run(theta, int(traced))

            def pullback(cotangent: Array) -> Array:
                if not np.isfinite(cotangent).all():
                    raise SolverError(
                        "The QNode's gradient in the gates of VarQBM is NaN. Backpropagation on "
                        "default.mixed does that where an outcome has probability 0. Create the "
                        'QNode with diff_method="parameter-shift".'
                    )
                return run.params_pullback(np.atleast_2d(cotangent)).reshape(theta.shape)

            return run.params.reshape(shape), pullback

        params = autodiff.apply(function, theta, shape)
        return self._program.operations(qp.math.transpose(params), wires)

    def jacobian(self, theta: Array) -> Array:
        """∂ω/∂θ."""
        return self._run(theta, max(1, self._program.n_params)).params_jacobian()[0]

    def _run(self, theta: Array, passes: int) -> EvolvedBatch:
        """Evolve within the budget, which includes ``passes`` pull-backs."""
        family, thetas = self._family, np.atleast_2d(theta)

        cost = Cost(self._setup, family.beta / 2, len(thetas))
        family.solver.check_budget(lambda: params_cost(cost, len(family.weights), passes))
        directions = family.weights if passes else None
        run = EvolvedBatch(Run(self._setup, family.coeffs(thetas), family.beta / 2, directions))
        family.solver.warn_if_poor(run.quality())
        return run
