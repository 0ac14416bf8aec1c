"""The arguments of a cost as one vector, and back in the kinds of array that they came in."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import autoray
import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array

FOREIGN = {"jax", "torch"}  # The frameworks that autograd cannot trace.


class Arguments(NamedTuple):
    """The arguments of a cost. ``values`` holds the numbers of those that are ``moving``."""

    given: tuple[Any, ...]
    moving: tuple[int, ...]
    values: Array

    @classmethod
    def of(cls, args: Sequence[Any]) -> "Arguments":
        """The arguments with ``requires_grad`` move. If none has that attribute, the first does."""
        moving = tuple(k for k, arg in enumerate(args) if getattr(arg, "requires_grad", False))
        if not moving and args and not hasattr(args[0], "requires_grad"):
            moving = (0,)
        if not moving:
            raise ValueError("No argument can move. Pass qp.numpy.array(..., requires_grad=True).")
        parts = [checks.real_array(_in_numpy(args[k]), "The parameters").ravel() for k in moving]
        return cls(tuple(args), moving, np.concatenate(parts))

    def at(self, values: Any, convert: Callable[[Any], Any] = lambda part: part) -> list[Any]:
        """All arguments, with these numbers in those that move. None is of JAX or Torch."""
        found, start = [*map(_in_numpy, self.given)], 0
        for k in self.moving:
            shape = np.shape(found[k])
            end = start + int(np.prod(shape))
            found[k], start = convert(values[start:end].reshape(shape)), end
        return found

    def moved(self, values: Array) -> list[Any]:
        """All arguments with new values for those that move, in the kinds of array they came in."""
        found, parts = list(self.given), self.at(values)
        for k in self.moving:
            found[k] = _like(parts[k], self.given[k])
        return found

    def result(self, arguments: list[Any]) -> Any:
        """The arguments as PennyLane's optimizers return them: a single one stands alone."""
        return arguments[0] if len(arguments) == 1 else arguments


def _in_numpy(argument: Any) -> Any:
    is_foreign = autoray.infer_backend(argument) in FOREIGN
    return np.asarray(checks.detached(argument)) if is_foreign else argument


def _like(numbers: Array, given: Any) -> Any:
    """In the kind of array of ``given``, and if that is of JAX or Torch, in its precision."""
    framework = autoray.infer_backend(given)
    if framework == "torch":
        return given.new_tensor(numbers, requires_grad=True)
    if framework == "jax":
        return autoray.do("asarray", numbers, dtype=(1.0 * given).dtype, like="jax")
    return qp.numpy.array(numbers) if isinstance(given, qp.numpy.tensor) else np.array(numbers)
