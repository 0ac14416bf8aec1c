"""The PennyLane template."""

from collections import Counter
from typing import Any

import pennylane as qp

from ._runtime.queuing import isolated
from .ansatz.program import PauliRotation
from .learning.autodiff import as_theta, is_abstract, numbers_of
from .learning.models.circuit import Evolutions, ModelCircuit
from .learning.models.qbm import QBM
from .storage.pickles import Pickled


class VarQBM(qp.operation.Operation, Pickled):
    """Prepare, from ``|0…0⟩``, the purified Gibbs state of a model at θ.

    Decomposing the template runs the model's solver, on that solver's device, to find the circuit
    parameters ω(θ). That happens once for each θ in a call of the QNode, whose device then runs
    the circuit V(ω). First derivatives in θ pass through both, under autograd, JAX and Torch.
    Unless the solver names its circuit, that is as deep as θ and its gradient need.

    Args:
        theta: The model's parameters, or a matrix of them to broadcast over.
        model: A :class:`QBM` with a :class:`VarQITE` solver.
        wires: The system wires, in the order of ``model.wires``, then the ancillas.
        evolutions: Leave it out. PennyLane passes it on when it copies the template.

    Raises:
        ValueError: If the model's solver has no circuit, or the wires or θ do not fit it.

    Example:
        >>> model = vq.QBM(["Z"])
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def magnetisation(theta):
        ...     vq.VarQBM(theta, model, wires=[0, 1])
        ...     return qp.expval(qp.Z(0))
        >>> qp.grad(magnetisation)(qp.numpy.array([1.0])).round(2)
        array([-0.42])
    """

    num_params = 1
    ndim_params = (1,)
    grad_method = None
    resource_keys = {"model"}  # noqa: RUF012
    _DESCRIBED = ("_hyperparameters",)

    def __init__(
        self, theta: Any, model: QBM, wires: Any = None, *, evolutions: Evolutions | None = None
    ) -> None:
        if not isinstance(model, QBM):
            raise TypeError(f"model must be a vq.QBM, not {model!r:.60}.")
        labels = ModelCircuit(model.family).wires
        wires = qp.wires.Wires(labels if wires is None else wires)
        if len(wires) != len(labels):
            raise ValueError(
                f"This model's circuit takes {len(labels)} wires, {len(model.wires)} for the "
                f"system and then the ancillas, but got {len(wires)}."
            )
        self._hyperparameters = {"model": model, "evolutions": evolutions or _of_this_call()}
        super().__init__(as_theta(theta, model.n_params, batched=True), wires=wires)

    @classmethod
    def _primitive_bind_call(cls, theta: Any, model: QBM, wires: Any = None, **_: Any) -> Any:
        wires = ModelCircuit(model.family).wires if wires is None else wires
        return super()._primitive_bind_call(theta, model=model, wires=wires)

    def _pickled_spec(self) -> dict[str, Any]:
        return {"model": self.hyperparameters["model"]}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return {"_hyperparameters": {"model": spec["model"], "evolutions": Evolutions()}}

    def __hash__(self) -> int:
        """PennyLane's own knows a model only by its text, which leaves out the terms."""
        model, (theta,) = self.hyperparameters["model"], self.data
        values = id(theta) if is_abstract(theta) else str(numbers_of(theta).tolist())
        solver = repr(model.solver), model.solver.ansatz
        return hash((self.name, tuple(self.wires), model, solver, values))

    @property
    def hash(self) -> int:
        """Equal only for one model, one solver, one θ and the same wires."""
        return self.__hash__()

    @property
    def resource_params(self) -> dict[str, Any]:
        """What the number of gates depends on."""
        return {"model": self.hyperparameters["model"]}

    @staticmethod
    def compute_decomposition(
        theta: Any, wires: Any, model: QBM, evolutions: Evolutions | None = None
    ) -> list[Any]:
        """The gates of V(ω(θ))."""
        return ModelCircuit(model.family).operations(theta, wires, evolutions or Evolutions())

    @staticmethod
    def shape(model: QBM) -> tuple[int]:
        """The shape of θ."""
        return (model.n_params,)


def _of_this_call() -> Evolutions:
    """All templates that one call of a QNode queues share their evolutions and their budget."""
    queues = qp.QueuingManager._active_contexts  # noqa: SLF001
    return vars(queues[0]).setdefault("_varqbm", Evolutions()) if queues else Evolutions()


def _resources(model: QBM) -> dict[Any, int]:
    with isolated():
        gates = ModelCircuit(model.family).at_the_start()
    return Counter(
        qp.resource_rep(PauliRotation, word=gate.hyperparameters["word"])
        if isinstance(gate, PauliRotation)
        else type(gate)
        for gate in gates
    )


def _rule(theta: Any, wires: Any, **hyperparameters: Any) -> None:
    VarQBM.compute_decomposition(theta, wires, **hyperparameters)


qp.add_decomps(VarQBM, qp.register_resources(_resources, exact=False)(_rule))
# qp.add_noise and qp.noise.insert expand only the operations whose names stand in qp.templates.
qp.templates.VarQBM = VarQBM
