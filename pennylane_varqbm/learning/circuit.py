"""The circuit of a model with a variational solver, as a differentiable function of θ."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qp

from ..checks import Array
from ..solvers.run import Run
from ..solvers.varqite import VarQITE
from . import autodiff

if TYPE_CHECKING:
    from .model import QBM


class ModelCircuit:
    """V(ω(θ)). ``wires`` are its own labels: the model's, then the ancillas."""

    def __init__(self, model: "QBM") -> None:
        if not isinstance(model.solver, VarQITE):
            raise ValueError("Only VarQITE has a circuit. Use model.with_solver(vq.VarQITE()).")
        self._model, self._setup = model, model.solver._setup(model._terms)
        self._program, self.wires = self._setup.layout.program, self._setup.layout.labels

    def operations(self, theta: Any, wires: Any) -> list[Any]:
        """Evolve, and return the gates. Their angles are differentiable in θ."""
        shape = (*qp.math.shape(theta)[:-1], self._program.n_params)

        def function(theta: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
            run = self._run(theta, traced)

            def pullback(cotangent: Array) -> Array:
                return run.params_pullback(np.atleast_2d(cotangent)).reshape(theta.shape)

            return run.params.reshape(shape), pullback

        params = autodiff.apply(function, theta, shape)
        return self._program.operations(qp.math.transpose(params), wires)

    def jacobian(self, theta: Array) -> Array:
        """∂ω/∂θ."""
        model, setup, time = self._model, self._setup, self._model.beta / 2
        model.solver._afford(
            lambda: (
                setup.evolution_cost(time)
                + setup.pullback_cost(time, (), model.n_params, 1, self._program.n_params)
            )
        )
        return self._run(theta, True).params_jacobian()[0]

    def _run(self, theta: Array, gradient: bool) -> Run:
        run = self._model._prepare(theta, (), gradient)
        assert isinstance(run, Run)
        return run
