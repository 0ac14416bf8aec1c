"""Optimizers in PennyLane's form, which take one step at a time in a loop of the user's."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp

from ._runtime import checks
from .ansatz.ansatz import Ansatz
from .ansatz.qnode.arguments import FOREIGN, Arguments
from .ansatz.qnode.cost import QNodeCost
from .learning.training.optimizers.adapters import AMSGrad
from .solvers.varqite import VarQITE
from .solvers.varqite.cooling import Cooling
from .storage.pickles import Pickled


class VarQBMOptimizer(Pickled):
    """AMSGrad, with the paper's defaults, for any cost that autograd differentiates.

    ``step(cost, *args)`` works as with PennyLane's optimizers: arguments with
    ``requires_grad=True`` move, and the others stay. If the optimizer is given a model and its
    data, ``step(theta)`` descends that model's loss instead.

    Args:
        model: A :class:`QBM`, or a :class:`ConditionalQBM` with ``data=(X, y)``. A number in this
            place is the ``stepsize``, as in PennyLane.
        data: The training data of that model.
        stepsize: The learning rate.
        beta1: The decay of the first moment.
        beta2: The decay of the second moment.
        eps: Keeps the division finite.

    Raises:
        ValueError: If the data does not fit the model, or a rate is out of range.

    Example:
        >>> model, opt = vq.QBM(["ZZ", "IZ", "ZI"]), vq.VarQBMOptimizer(stepsize=0.1)
        >>> cost = lambda theta: model.loss(theta, [0.5, 0, 0, 0.5])
        >>> theta, loss = opt.step_and_cost(cost, qp.numpy.zeros(3))
        >>> print(np.round(loss, 3), theta.round(2) + 0)
        1.386 [-0.1  0.   0. ]
    """

    _DESCRIBED = ("_model", "_data", "_objective", "rule")

    def __init__(
        self,
        model: Any = None,
        data: Any = None,
        stepsize: float = 0.1,
        beta1: float = 0.7,
        beta2: float = 0.99,
        eps: float = 1e-8,
    ) -> None:
        if isinstance(model, numbers.Real):
            if data is not None:
                raise TypeError("Name the rates after the step size, as in beta1=0.9.")
            model, stepsize = None, float(model)
        if (model is None) != (data is None):
            raise TypeError("Give a model together with its data, or neither.")
        self._model, self._data = model, data
        self._objective = None if model is None else model.objective(data)
        self.rule = AMSGrad(stepsize, beta1, beta2, eps)

    def _pickled_spec(self) -> dict[str, Any]:
        return {"model": self._model, "data": self._data, "rule": self.rule.to_spec()}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        """The next step reads the objective from the data again."""
        rule = AMSGrad.from_spec(spec["rule"])
        return {"_model": spec["model"], "_data": spec["data"], "_objective": None, "rule": rule}

    @property
    def stepsize(self) -> float:
        """The learning rate. It may be changed between steps."""
        return float(self.rule.stepsize)

    @stepsize.setter
    def stepsize(self, value: float) -> None:
        self.rule.stepsize = checks.number(value, "stepsize", positive=True)

    def step_and_cost(self, /, *args: Any, grad_fn: Any = None, **kwargs: Any) -> Any:
        """The next arguments, and the cost before the step.

        Call it as ``step_and_cost(cost, *args, **kwargs)``, where ``grad_fn`` may give the cost's
        gradient. With a model and data, call it as ``step_and_cost(theta)``.
        """
        moved, value = self._step(args, kwargs, grad_fn)
        return moved, args[0](*args[1:], **kwargs) if value is None else value

    def step(self, /, *args: Any, grad_fn: Any = None, **kwargs: Any) -> Any:
        """The next arguments. It is called like :meth:`step_and_cost`."""
        return self._step(args, kwargs, grad_fn)[0]

    @staticmethod
    def compute_grad(cost: Callable[..., Any], args: Any, kwargs: Any, grad_fn: Any = None) -> Any:
        """The gradient in each argument that moves, and the cost if it was found on the way."""
        if foreign := FOREIGN & {qp.math.get_interface(arg) for arg in args}:
            raise TypeError(
                f"This optimizer takes arrays of qp.numpy, and not of {min(foreign)}. Convert "
                "them, or use an optimizer of that framework."
            )
        arguments = Arguments.of(args)
        function = grad_fn or qp.grad(cost, argnums=list(arguments.moving))
        gradient = function(*arguments.at(arguments.values, qp.numpy.array), **kwargs)
        is_listed = isinstance(gradient, tuple) or len(arguments.moving) > 1
        return tuple(gradient) if is_listed else (gradient,), getattr(function, "forward", None)

    def apply_grad(self, grad: Any, args: Any) -> list[Any]:
        """All arguments after one step, given the gradient in those that move."""
        arguments = Arguments.of(args)
        parts = [checks.real_array(part, "The gradient").ravel() for part in grad]
        sizes, wanted = [part.size for part in parts], [np.size(args[k]) for k in arguments.moving]
        if wanted not in (sizes, [sum(sizes)]):
            raise ValueError(
                f"The gradient has parts of the sizes {sizes}, and the arguments that move have "
                f"{wanted}. Let grad_fn return one array for each of those, in its shape."
            )
        flat = np.concatenate(parts)
        return arguments.moved(self.rule.apply_grad([flat], [arguments.values])[0])

    def reset(self) -> None:
        """Forget the moments."""
        self.rule.reset()

    def _step(self, given: tuple[Any, ...], kwargs: dict[str, Any], grad_fn: Any) -> Any:
        """The next arguments, and the cost if it was found on the way."""
        if given and callable(given[0]):
            cost, args = given[0], given[1:]
            gradient, value = self.compute_grad(cost, args, kwargs, grad_fn)
            return Arguments.of(args).result(self.apply_grad(gradient, args)), value
        if self._model is None:
            raise TypeError("Call step(cost, theta), or give the optimizer a model and its data.")
        return self._model_step(*given, **kwargs)

    def _model_step(self, theta: Any) -> tuple[Any, float]:
        self._objective = self._objective or self._model.objective(self._data)
        plain = checks.vector(theta, self._model.n_params, "theta")
        loss, gradient = self._objective.checked(plain, True)[:2]
        if not isinstance(theta, qp.numpy.tensor):
            return self.rule.apply_grad([gradient], [plain])[0], loss
        return self.apply_grad([gradient], [theta])[0] if theta.requires_grad else theta, loss


class VarQITEOptimizer(Pickled):
    """A step of imaginary time for a QNode that returns ``qp.expval(H)``, by McLachlan's principle.

    It lowers the energy as ``qp.QNGOptimizer`` does with the full metric and half this step size.
    The QNode may hold templates, and its parameters may be shared or pass through any function.
    They may be arrays of NumPy, autograd, JAX or Torch, and come back as the same kind. Without
    shots, a step that would raise the energy is divided into shorter ones that do not.

    Args:
        stepsize: The imaginary time of one step.
        method: By default A and C run on the QNode's own device, with its shots. ``"kernel"``
            computes them on the built-in simulator. The others are those of :class:`VarQITE`.
        **settings: Further arguments of :class:`VarQITE`, such as ``regularization``, ``seed``
            and ``transform``. By default a step is one Euler step.

    Raises:
        ValueError: From ``step``, if the QNode returns anything else, or has a gate that cannot be
            differentiated. The message names it.

    Example:
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def energy(angle):
        ...     qp.RY(angle, 0)
        ...     return qp.expval(qp.Z(0))
        >>> opt, angle = vq.VarQITEOptimizer(stepsize=0.3), qp.numpy.array(1.0)
        >>> for _ in range(10):
        ...     angle = opt.step(energy, angle)
        >>> print(energy(angle).round(3))
        -1.0
    """

    needs_qnode = True
    _DESCRIBED = ("_settings", "_cooling")

    def __init__(self, stepsize: float = 0.05, method: str = "auto", **settings: Any) -> None:
        if taken := {"ansatz", "layers", "device", "shots", "infidelity"} & set(settings):
            raise TypeError(f"The QNode decides {min(taken)}. Leave it out.")
        self.stepsize = checks.number(stepsize, "stepsize", positive=True)
        self._settings: dict[str, Any] = {"steps": 1, "method": method} | settings
        self._solver_on(qp.device("default.qubit"), None)  # A wrong setting is refused now.
        self.reset()

    def _pickled_spec(self) -> dict[str, Any]:
        return {"settings": self._settings}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return {"_settings": spec["settings"], "_cooling": Cooling()}

    def reset(self) -> None:
        """Forget the compiled circuit and the last evaluation."""
        self._cooling = Cooling()

    def step_and_cost(self, qnode: Any, *args: Any, **kwargs: Any) -> tuple[Any, float]:
        """The next arguments, and the energy before the step.

        ``qnode`` may also be a plain function that returns the value of one QNode as it is.
        """
        arguments = Arguments.of(args)
        stepsize = checks.number(self.stepsize, "stepsize", positive=True)
        cost = QNodeCost(qnode, arguments, kwargs)
        values, energy = self._cooling.step(cost, stepsize, self._solver_on)
        return arguments.result(arguments.moved(values)), energy

    def step(self, qnode: Any, *args: Any, **kwargs: Any) -> Any:
        """The next arguments."""
        return self.step_and_cost(qnode, *args, **kwargs)[0]

    def _solver_on(self, device: Any, shots: int | None, ansatz: Ansatz | None = None) -> VarQITE:
        """A classical method takes no part of the QNode but its circuit."""
        classical = VarQITE(ansatz, method=self._settings["method"], device=device)
        if classical.described_method.classical:
            device, shots = None, None
        return replace(classical, device=device, shots=shots, **self._settings)
