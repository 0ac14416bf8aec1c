"""The PennyLane template."""

from typing import Any

import pennylane as qp

from .learning.autodiff import as_theta
from .learning.models.circuit import ModelCircuit
from .learning.models.qbm import QBM


class VarQBM(qp.operation.Operation):
    """Prepare, from ``|0…0⟩``, the purified Gibbs state of a model at θ.

    Decomposing the template runs the model's solver, on that solver's device, to find the circuit
    parameters ω(θ). The QNode's device then runs the circuit V(ω). Derivatives in θ pass through
    both, under autograd, JAX and Torch.

    Args:
        theta: The model's parameters, or a matrix of them to broadcast over.
        model: A :class:`QBM` with a :class:`VarQITE` solver.
        wires: The system wires, in the order of ``model.wires``, then the ancillas.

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

    def __init__(self, theta: Any, model: QBM, wires: Any = None) -> None:
        if not isinstance(model, QBM):
            raise TypeError(f"model must be a vq.QBM, not {model!r:.60}.")
        labels = ModelCircuit(model.family).wires
        wires = qp.wires.Wires(labels if wires is None else wires)
        if len(wires) != len(labels):
            raise ValueError(
                f"This model's circuit takes {len(labels)} wires, {len(model.wires)} for the "
                f"system and then the ancillas, but got {len(wires)}."
            )
        self._hyperparameters = {"model": model}
        super().__init__(as_theta(theta, model.n_params, batched=True), wires=wires)

    @classmethod
    def _primitive_bind_call(cls, theta: Any, model: QBM, wires: Any = None) -> Any:
        wires = ModelCircuit(model.family).wires if wires is None else wires
        return super()._primitive_bind_call(theta, model=model, wires=wires)

    @staticmethod
    def compute_decomposition(theta: Any, wires: Any, model: QBM) -> list[Any]:
        """The gates of V(ω(θ))."""
        return ModelCircuit(model.family).operations(theta, wires)

    @staticmethod
    def shape(model: QBM) -> tuple[int]:
        """The shape of θ."""
        return (model.n_params,)
