"""AMSGrad, the paper's optimizer, which PennyLane lacks."""

from typing import Any

import numpy as np
import pennylane as qp

from ...._runtime import checks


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
