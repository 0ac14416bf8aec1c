"""The circuit of a model with a variational solver, as a differentiable function of θ."""

import functools
import sys
from collections import deque
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array, detached, real_array
from ..._runtime.resources import Resources
from ...solvers.varqite import VarQITE
from ...solvers.varqite.batch import params_cost
from ...solvers.varqite.gates import Gates, refine_for_gradients
from ...solvers.varqite.ladder import Ladder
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
        if family.sector:
            raise ValueError(
                "A model with particles is no plain circuit, since its shots are post-selected. "
                "Use model.expval, or model.state(theta).on(device)."
            )
        self._family, self._solver = family, family.solver
        self._ladder = Ladder(family.solver, family.terms)
        self._setup = family.solver.setup(family.terms)
        self._program, self.wires = self._setup.layout.program, self._setup.layout.labels

    def operations(self, theta: Any, wires: Any, evolutions: Evolutions) -> list[Any]:
        """Evolve, and return the gates. Their angles are differentiable in θ.

        The same tensor gets the same angles again, so its gradient takes one reverse pass too.
        """
        model, is_abstract = (self._family.key(), self._solver), autodiff.is_abstract(theta)
        rows = qp.math.shape(theta)[0] if qp.math.ndim(theta) > 1 else 1
        gates = Gates(self._ladder)

        def evolved(thetas: Array, traced: bool) -> InParts:
            # A compiled program runs many times, so there each run has a budget of its own.
            record = Evolutions() if is_abstract else evolutions
            key = model, thetas.tobytes(), traced and not self._solver.shots
            return record.once(key, lambda: self._run(thetas, traced, record))

        def traced_params() -> tuple[Any, Any, Any]:
            if is_abstract:
                evolutions.spend(self._solver, lambda: self._cost(rows))
                rung = gates.safe_rung()
            else:
                plain = real_array(autodiff.numbers_of(theta), "theta")
                known = evolved(np.atleast_2d(plain), _is_traced(theta))
                rung = gates.shared_rung(known.parts)

            def function(thetas: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
                states = evolved(thetas, traced) if is_abstract else known
                if traced:
                    (Evolutions() if is_abstract else evolutions).spend(
                        self._solver, lambda: self._cost(len(thetas), 1) - self._cost(len(thetas))
                    )
                params = states.read(lambda part: gates.params(part, rung))
                return params, functools.partial(states.pull, gates.pullback)

            program = self._ladder.setup(rung).layout.program
            return theta, program, autodiff.apply(function, theta, (program.n_params,))

        # The entry holds θ too, so that no other tensor can take its id.
        _, program, params = evolutions.once((model, id(theta), _state_of(theta)), traced_params)
        return program.operations(qp.math.transpose(params), wires, for_user=True)

    def at_the_start(self) -> list[Any]:
        """The first circuit's gates at its initial parameters, which take no evolution."""
        return self._program.operations(self._setup.layout.initial, self.wires, for_user=True)

    def jacobian(self, theta: Array) -> Array:
        """∂ω/∂θ."""
        self._solver.check_budget(lambda: self._cost(1, max(1, self._program.n_params)))
        (states,) = self._run(theta[None], False, Evolutions()).parts
        return states.states_of(0).params_jacobian()[0]

    def _cost(self, rows: int, passes: int = 0) -> Resources:
        cost = Cost(self._setup, self._family.beta / 2, rows)
        return params_cost(cost, len(self._family.weights), passes)

    def _run(self, thetas: Array, traced: bool, evolutions: Evolutions) -> InParts:
        """The states, each within the table as a whole, and if ``traced`` in its gradients too."""
        evolutions.spend(self._solver, lambda: self._cost(len(thetas)))
        states = InParts(self._family, thetas, True)
        states.refine(lambda part, _: part.refine_whole())
        if traced:
            states.refine(lambda part, _: refine_for_gradients(part))
        states.judge()
        return states


def _is_traced(theta: Any) -> bool:
    is_torch = qp.math.get_interface(theta) == "torch"
    return autodiff.is_followed(theta) and (not is_torch or sys.modules["torch"].is_grad_enabled())


def _state_of(theta: Any) -> Any:
    """What may change about one tensor between two decompositions."""
    if qp.math.get_interface(theta) == "torch":
        return detached(theta).tobytes(), _is_traced(theta)
    return theta.tobytes() if isinstance(theta, np.ndarray) else None
