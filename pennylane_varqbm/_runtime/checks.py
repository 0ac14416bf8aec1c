"""Argument and size checks that every layer shares."""

import numbers
from collections.abc import Collection
from typing import Any

import autoray
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def to_numpy(value: Any) -> Array:
    """Return the numbers in a list or in an array of any framework, without gradients."""
    if isinstance(value, list | tuple):
        return np.array([v if isinstance(v, numbers.Number) else to_numpy(v) for v in value])
    if np.ma.is_masked(value):  # What lies under a mask is no data.
        return value.astype(np.result_type(value, float)).filled(np.nan)
    if autoray.infer_backend(value) == "torch":
        value = value.detach().cpu()
    return np.asarray(value)


def is_traced(value: Any) -> bool:
    """Whether autograd or JAX follows this value. Neither hands out its number."""
    if isinstance(value, numbers.Number | np.ndarray | list | tuple):
        return False
    backend = autoray.infer_backend(value)
    if backend == "jax":
        import jax

        return isinstance(value, jax.core.Tracer)
    return backend == "autograd"


def rounding(array: Array) -> float:
    """The relative error that a chain of arithmetic may have left in numbers of this precision."""
    return max(1e-9, 20 * float(np.finfo(array.dtype).eps)) if array.dtype.kind in "fc" else 1e-9


def real_array(value: Any, name: str) -> Array:
    """Return ``value`` as finite float64 numbers, or say why it is not."""
    if any(map(is_traced, value if isinstance(value, list | tuple) else [value])):
        raise TypeError(
            f"{name} cannot be differentiated or traced here. To differentiate an expectation in "
            "θ, use the template vq.VarQBM in a QNode. A model's probs and loss are differentiable "
            "too."
        )
    try:
        array = to_numpy(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array of numbers.") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be plain numbers, not {value!r:.80}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but NaN or infinity is among the values.")
    if array.dtype.kind == "c":
        if (np.abs(array.imag) > rounding(array) * np.abs(array.real).max(initial=0)).any():
            raise ValueError(f"{name} must be real, but some are complex.")
        array = array.real
    return array.astype(float)


def vector(value: Any, size: int, name: str) -> Array:
    """Return ``value`` as exactly ``size`` finite real numbers."""
    array = real_array(value, name)
    if array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}.")
    return array


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return ``value`` as a finite number that is at least zero, or above it."""
    array = real_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}.")
    if array < 0 or (positive and array == 0):
        raise ValueError(f"{name} must be {'>' if positive else '>='} 0, not {value}.")
    return float(array)


def fraction(value: Any, name: str) -> float:
    """Return ``value`` as a number between 0 and 1, both excluded."""
    if (found := number(value, name, positive=True)) >= 1:
        raise ValueError(f"{name} must be below 1, as in {name}=1e-3, not {value}.")
    return found


def integer(value: Any, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an integer that is at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer >= {minimum}, not {value!r}.")
    return int(value)


def choice(value: Any, options: Collection[str], name: str) -> str:
    """Return ``value`` in lower case if it is one of ``options``."""
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value.lower()
