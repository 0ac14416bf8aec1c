"""Argument and size checks that every layer shares."""

import numbers
import sys
from collections.abc import Collection
from typing import Any

import autoray
import numpy as np
from numpy.typing import NDArray

from ..errors import warn

Array = NDArray[Any]
_DIFFERENTIABLE = (
    "A model's probs, log_prob, loss, expval, log_partition, free_energy and density_matrix are "
    "differentiable in θ, and so is the template vq.VarQBM."
)


def to_numpy(value: Any, name: str = "A tensor") -> Array:
    """Return the numbers in a list or in an array of any framework, without gradients."""
    if isinstance(value, list | tuple):
        return np.array([v if isinstance(v, numbers.Number) else to_numpy(v, name) for v in value])
    if np.ma.is_masked(value):  # What lies under a mask is no data.
        return value.astype(np.result_type(value, float)).filled(np.nan)
    warn_if_cut_off(value, name)
    return np.asarray(detached(value))


def detached(value: Any) -> Any:
    """A Torch tensor as a NumPy array, and anything else as it is."""
    if autoray.infer_backend(value) != "torch":
        return value
    plain = value.detach().cpu().resolve_conj()
    return (plain.float() if "bfloat" in str(plain.dtype) else plain).numpy()


def warn_if_cut_off(value: Any, name: str) -> None:
    """Warn if Torch expects a gradient in a value that is about to become plain numbers."""
    is_torch = autoray.infer_backend(value) == "torch"
    if is_torch and value.requires_grad and sys.modules["torch"].is_grad_enabled():
        warn(
            f"{name} needs a gradient, and is read as plain numbers here, so that part of the "
            f"gradient is lost. {_DIFFERENTIABLE} If none is wanted, pass tensor.detach()."
        )


def generator(seed: Any) -> np.random.Generator:
    """NumPy's, for a seed of any kind that NumPy takes, or for a JAX key."""
    if autoray.infer_backend(seed) == "jax":
        jax = sys.modules["jax"]
        is_typed = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
        seed = np.asarray(jax.random.key_data(seed) if is_typed else seed).ravel().tolist()
    return np.random.default_rng(seed)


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
        raise TypeError(f"{name} cannot be differentiated or traced here. {_DIFFERENTIABLE}")
    try:
        array = to_numpy(value, name)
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
