"""Make a NumPy function with a pull-back differentiable under autograd, JAX and Torch."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import isbox

from .._runtime.checks import Array, real_array, to_numpy

Pullback = Callable[[Array], Array]
# It takes θ, whether the pull-back will be used, and any data.
Function = Callable[..., tuple[Any, Pullback]]
_KEPT_PULLBACKS = 16


def as_tensor(value: Any) -> Any:
    """A list as one array of the framework that its entries belong to."""
    if not isinstance(value, list | tuple):
        return value
    if qp.math.get_deep_interface(value) in ("numpy", "builtins") or not len(value):
        return real_array(value, "theta")
    return qp.math.stack([as_tensor(entry) for entry in value])


def as_theta(value: Any, size: int, batched: bool = False) -> Any:
    """θ as one array of its own framework, with its shape checked."""
    theta = as_tensor(value)
    shape = tuple(qp.math.shape(theta))
    if shape[-1:] != (size,) or len(shape) > 1 + batched or 0 in shape:
        raise ValueError(f"theta must have shape ({size},), not {shape}.")
    return theta


def is_jax_tracer(value: Any) -> bool:
    """Whether JAX follows this value, so that its numbers come only when the program runs."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def apply(function: Function, theta: Any, shape: tuple[int, ...], *data: Any) -> Any:
    """The function's value, of this ``shape``, in the framework and precision of ``theta``.

    JAX may trace the ``data``, but not differentiate in it.
    """

    def call(theta: Any, traced: bool, *arrived: Any) -> tuple[Array, Pullback]:
        numbers = map(np.asarray, arrived)
        parts = (next(numbers) if is_jax_tracer(part) else part for part in data)
        value, pullback = function(real_array(theta, "theta"), traced, *parts)
        return np.asarray(value), lambda cotangent: pullback(to_numpy(cotangent).astype(float))

    interface, pending = (
        qp.math.get_interface(theta),
        [part for part in data if is_jax_tracer(part)],
    )
    if interface == "jax" or pending:
        return _with_jax(call, theta, shape, pending)
    if interface == "torch":
        return _torch_function().apply(theta, call)
    if isbox(theta):
        return _with_autograd(theta, call, [])
    value = call(theta, False)[0]
    if isinstance(theta, qp.numpy.tensor):
        return qp.numpy.array(value, requires_grad=theta.requires_grad)
    return value[()]


def trace(function: Callable[[Any], Any], theta: Array) -> tuple[Array, Pullback]:
    """The other way round: the value and pull-back of a user's function, by autograd."""
    pullback, value = make_vjp(function)(theta)
    return real_array(value, "The results of function"), pullback


@primitive
def _with_autograd(theta: Array, call: Function, kept: list[Pullback]) -> Any:
    value, pullback = call(theta, True)
    kept.append(pullback)
    return value[()]


def _autograd_pullback(_: Any, theta: Any, call: Function, kept: list[Pullback]) -> Pullback:
    if isbox(theta):
        raise NotImplementedError(
            "Only first derivatives pass through a Gibbs state. Take differences of the gradient."
        )
    return kept[0]


defvjp(_with_autograd, _autograd_pullback)


@functools.cache
def _torch_function() -> Any:
    import torch

    class Bridge(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, theta: Any, call: Function) -> Any:
            value, context.pullback = call(theta, context.needs_input_grad[0])
            dtype = theta.dtype if theta.is_floating_point() else torch.get_default_dtype()
            return torch.tensor(value, dtype=dtype, device=theta.device)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, cotangent: Any) -> Any:
            return cotangent.new_tensor(context.pullback(cotangent)), None

    return Bridge


def _with_jax(call: Function, theta: Any, shape: tuple[int, ...], data: list[Any]) -> Any:
    import jax

    dtype = jax.numpy.result_type(theta, float)
    if not (is_jax_tracer(theta) or data):
        return jax.numpy.asarray(call(theta, False)[0], dtype)
    if qp.compiler.active():
        raise NotImplementedError(
            "qp.qjit cannot compile the evolution for a traced θ. Use jax.jit, or evolve outside "
            "and pass the state's params to its ansatz inside."
        )
    kept: dict[bytes, Pullback] = {}  # Callbacks pass only arrays, so pull-backs wait here.

    def key(*arrays: Any) -> bytes:
        return b"".join(np.asarray(array).tobytes() for array in arrays)

    def solve(theta: Any, *data: Any) -> tuple[Array, Pullback]:
        value, kept[key(theta, *data)] = found = call(theta, True, *data)
        if len(kept) > _KEPT_PULLBACKS:
            del kept[next(iter(kept))]
        return value, found[1]

    def forward(traced: bool, theta: Any, *data: Any) -> Array:
        return (solve(theta, *data) if traced else call(theta, False, *data))[0].astype(dtype)

    def backward(cotangent: Any, *point: Any) -> Array:
        pullback = kept.get(key(*point)) or solve(*point)[1]  # jit drops an unused forward call.
        return pullback(cotangent).astype(dtype)

    def refuse_tangents(*_: Any) -> Any:
        raise NotImplementedError(
            "Only θ can be differentiated in. Use jax.lax.stop_gradient(data)."
        )

    def on_host(callback: Callable[..., Array], shape: tuple[int, ...], *arrays: Any) -> Any:
        result = jax.ShapeDtypeStruct(shape, dtype)
        # The branch is always taken. Without it, jaxlib 0.7.1 aborts the process when it compiles
        # a callback together with the gradient of a circuit on default.mixed.
        return jax.lax.cond(
            jax.lax.optimization_barrier(True),
            lambda: jax.pure_callback(callback, result, *arrays, vmap_method="sequential"),
            lambda: jax.numpy.zeros(shape, dtype),
        )

    constant = jax.custom_jvp(lambda part: part)
    constant.defjvp(refuse_tangents)
    bridge = jax.custom_vjp(
        lambda *point: on_host(functools.partial(forward, False), shape, *point)
    )
    bridge.defvjp(
        lambda *point: (on_host(functools.partial(forward, True), shape, *point), point),
        lambda point, bar: (on_host(backward, point[0].shape, bar, *point), *[None] * len(data)),
    )
    return bridge(jax.numpy.asarray(theta, dtype), *map(constant, data))
