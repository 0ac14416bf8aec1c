"""Make a NumPy function with a pull-back differentiable under autograd, JAX and Torch."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import isbox

from .._runtime.checks import Array, real_array, to_numpy

Pullback = Callable[[Array], Array]
Function = Callable[[Array, bool], tuple[Any, Pullback]]  # The flag: will the pull-back be used?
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


def apply(function: Function, theta: Any, shape: tuple[int, ...]) -> Any:
    """The function's value, of this ``shape``, in the framework and precision of ``theta``."""

    def call(theta: Any, traced: bool) -> tuple[Array, Pullback]:
        value, pullback = function(real_array(theta, "theta"), traced)
        return np.asarray(value), lambda cotangent: pullback(to_numpy(cotangent).astype(float))

    interface = qp.math.get_interface(theta)
    if interface == "jax":
        return _with_jax(call, theta, shape)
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


def _with_jax(call: Function, theta: Any, shape: tuple[int, ...]) -> Any:
    import jax

    dtype = jax.numpy.result_type(theta, float)
    if not isinstance(theta, jax.core.Tracer):
        return jax.numpy.asarray(call(theta, False)[0], dtype)
    if qp.compiler.active():
        raise NotImplementedError(
            "qp.qjit cannot compile the evolution for a traced θ. Use jax.jit, or evolve outside "
            "and pass the state's params to its ansatz inside."
        )
    kept: dict[bytes, Pullback] = {}  # Callbacks pass only arrays, so pull-backs wait here.

    def solve(theta: Any) -> tuple[Array, Pullback]:
        value, pullback = call(theta, True)
        kept[np.asarray(theta).tobytes()] = pullback
        if len(kept) > _KEPT_PULLBACKS:
            del kept[next(iter(kept))]
        return value, pullback

    def forward(theta: Any, traced: bool) -> Array:
        return (solve(theta) if traced else call(theta, False))[0].astype(dtype)

    def backward(theta: Any, cotangent: Any) -> Array:
        key = np.asarray(theta).tobytes()
        pullback = kept.get(key) or solve(theta)[1]  # jit drops a forward call of unused value.
        return pullback(cotangent).astype(dtype)

    def on_host(callback: Callable[..., Array], shape: tuple[int, ...], *arrays: Any) -> Any:
        result = jax.ShapeDtypeStruct(shape, dtype)
        # The branch is always taken. Without it, jaxlib 0.7.1 aborts the process when it compiles
        # a callback together with the gradient of a circuit on default.mixed.
        return jax.lax.cond(
            jax.lax.optimization_barrier(True),
            lambda: jax.pure_callback(callback, result, *arrays, vmap_method="sequential"),
            lambda: jax.numpy.zeros(shape, dtype),
        )

    bridge = jax.custom_vjp(lambda x: on_host(lambda y: forward(y, False), shape, x))
    bridge.defvjp(
        lambda x: (on_host(lambda y: forward(y, True), shape, x), x),
        lambda x, cotangent: (on_host(backward, x.shape, x, cotangent),),
    )
    return bridge(theta.astype(dtype))
