"""AMSGrad, the paper's optimizer, which PennyLane lacks."""

from typing import Any

import numpy as np
import pennylane as qp

from ...._runtime import checks
from ...._runtime.checks import Array


class AMSGrad(qp.GradientDescentOptimizer):
    """Adam whose second moment never falls."""

    def __init__(
        self, stepsize: float = 0.1, beta1: float = 0.7, beta2: float = 0.99, eps: float = 1e-8
    ) -> None:
        super().__init__(checks.number(stepsize, "stepsize", positive=True))
        self.beta1, self.beta2 = checks.number(beta1, "beta1"), checks.number(beta2, "beta2")
        self.eps = checks.number(eps, "eps", positive=True)
        if max(self.beta1, self.beta2) >= 1:
            raise ValueError(f"beta1 and beta2 must be below 1, not {beta1} and {beta2}.")
        self.reset()

    def reset(self) -> None:
        """Forget the moments."""
        self._time = 0
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._largest: Any = 0.0

    def apply_grad(self, grad: Any, args: Any) -> list[Any]:
        (gradient,), (theta,) = grad, args
        self._time += 1
        self._mean = self.beta1 * self._mean + (1 - self.beta1) * gradient
        self._square = self.beta2 * self._square + (1 - self.beta2) * gradient**2
        self._largest = np.maximum(self._largest, self._square)
        rate = self.stepsize * (1 - self.beta2**self._time) ** 0.5 / (1 - self.beta1**self._time)
        return [theta - rate * self._mean / (np.sqrt(self._largest) + self.eps)]


class VarQBMOptimizer:
    """AMSGrad on a model's loss, one step at a time. The defaults are the paper's.

    Args:
        model: A :class:`QBM`, or a :class:`ConditionalQBM` with ``data=(X, y)``.
        data: The training data.
        stepsize: The learning rate.
        beta1: The decay of the first moment.
        beta2: The decay of the second moment.
        eps: Keeps the division finite.

    Raises:
        ValueError: If the data does not fit the model, or a rate is out of range.

    Example:
        >>> model = vq.QBM(["ZZ", "IZ", "ZI"])
        >>> opt = vq.VarQBMOptimizer(model, [0.5, 0, 0, 0.5])
        >>> theta, cost = opt.step_and_cost([0, 0, 0])
        >>> round(cost, 3), theta.round(2) + 0
        (1.386, array([-0.1,  0. ,  0. ]))
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        stepsize: float = 0.1,
        beta1: float = 0.7,
        beta2: float = 0.99,
        eps: float = 1e-8,
    ) -> None:
        self._size, self._objective = model.n_params, model.objective(data)
        self.rule = AMSGrad(stepsize, beta1, beta2, eps)

    @property
    def stepsize(self) -> float:
        """The learning rate. It may be changed between steps."""
        return float(self.rule.stepsize)

    @stepsize.setter
    def stepsize(self, value: float) -> None:
        self.rule.stepsize = checks.number(value, "stepsize", positive=True)

    def step_and_cost(self, theta: Any) -> tuple[Array, float]:
        """The next θ, and the loss before the step. Lists and plain arrays move too."""
        plain = checks.vector(theta, self._size, "theta")
        loss, gradient = self._objective.checked(plain, True)[:2]
        moved = self.rule.apply_grad([gradient], [plain])[0]
        return qp.numpy.array(moved) if isinstance(theta, qp.numpy.tensor) else moved, loss

    def step(self, theta: Any) -> Array:
        """The next θ."""
        return self.step_and_cost(theta)[0]

    def reset(self) -> None:
        """Forget the moments."""
        self.rule.reset()
