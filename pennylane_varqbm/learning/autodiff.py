"""The one bridge to autograd, JAX and Torch: a NumPy function with a pull-back is differentiable.

A function takes a batch of rows, so a new quantity needs no code for any framework. Several inputs
that need gradients, such as θ and β, are joined into one row before they cross.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from .._runtime.checks import Array, detached, real_array, warn_if_cut_off

Pullback = Callable[[Array], Array]
# It takes a matrix of rows, whether the pull-back will be used, and any data. Its value and the
# pull-back's argument and result have one more axis for those rows.
Function = Callable[..., tuple[Array, Pullback]]
_KEPT_PULLBACKS = 16
_FIRST_ONLY = (
    "Only first derivatives pass through a Gibbs state, and only in reverse mode. Take differences "
    "of the gradient, or use model.metric for the Hessian of ln Z."
)


def as_tensor(value: Any, name: str = "theta") -> Any:
    """A list as one array of the framework that its entries belong to."""
    if not isinstance(value, list | tuple):
        return value
    if qp.math.get_deep_interface(value) in ("numpy", "builtins") or not len(value):
        return real_array(value, name)
    return qp.math.stack([as_tensor(entry, name) for entry in value])


def as_theta(value: Any, size: int, batched: bool = False) -> Any:
    """θ as one array of its own framework, with its shape checked."""
    theta = as_tensor(value)
    shape = tuple(qp.math.shape(theta))
    if shape[-1:] != (size,) or len(shape) > 1 + batched or 0 in shape:
        batch = f", or (batch, {size})" if batched else ""
        raise ValueError(f"theta must have shape ({size},){batch}, not {shape}.")
    return theta


def is_jax_tracer(value: Any) -> bool:
    """Whether JAX follows this value, so that its numbers come only when the program runs."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def is_abstract(value: Any) -> bool:
    """Whether a value has no numbers yet, as under ``jax.jit``, ``jax.vmap`` or ``qp.qjit``."""
    return is_jax_tracer(value) and value.to_concrete_value() is None


def numbers_of(value: Any) -> Array:
    """The numbers of an array of any framework that is not abstract, even while it is traced."""
    return np.asarray(
        value.to_concrete_value() if is_jax_tracer(value) else detached(getval(value))
    )


def is_followed(value: Any) -> bool:
    """Whether a framework may ask for a gradient in this value."""
    is_torch = qp.math.get_interface(value) == "torch"
    return bool(isbox(value) or is_jax_tracer(value) or (is_torch and value.requires_grad))


def like(value: Any, other: Any) -> Any:
    """A value as an array that can be combined with the other, which may be Torch's."""
    if qp.math.get_interface(other) == "torch":
        is_tensor = qp.math.get_interface(value) == "torch"  # Then it keeps its own precision.
        dtype = other.dtype if other.is_floating_point() and not is_tensor else None
        return sys.modules["torch"].as_tensor(value, dtype=dtype, device=other.device)
    return value if hasattr(value, "shape") else np.asarray(value, dtype=float)


def joined(first: Any, second: Any) -> Any:
    """Two vectors, or batches of them, as one. It is of the framework that either belongs to."""
    first, second = like(first, second), like(second, first)
    rows = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    parts = [part + like(np.zeros((*rows, 1), np.float32), part) for part in (first, second)]
    return qp.math.concatenate(parts, axis=-1)


def row_by_row(function: Callable[..., tuple[Any, Pullback]]) -> Function:
    """Make a function of one vector take a batch."""

    def batched(rows: Array, traced: bool, *data: Any) -> tuple[Array, Pullback]:
        values, pullbacks = zip(*(function(row, traced, *data) for row in rows), strict=True)
        return np.array(values), lambda bars: np.array(
            [pullback(bar) for pullback, bar in zip(pullbacks, bars, strict=True)]
        )

    return batched


def apply(function: Function, theta: Any, shape: tuple[int, ...], *data: Any) -> Any:
    """The function's value, of this ``shape`` for each row, in the framework of ``theta``.

    JAX may trace the ``data``, but no framework differentiates in it.
    """

    def call(theta: Any, traced: bool, *arrived: Any) -> tuple[Array, Pullback]:
        numbers, rows = map(np.asarray, arrived), real_array(detached(theta), "theta")
        parts = (next(numbers) if is_jax_tracer(part) else detached(part) for part in data)
        value, pullback = function(rows.reshape(-1, rows.shape[-1]), traced, *parts)

        def of_any_shape(cotangent: Any) -> Array:
            if isbox(cotangent):
                raise NotImplementedError(_FIRST_ONLY)
            bars = np.asarray(detached(cotangent), dtype=float).reshape(-1, *shape)
            # A row whose cotangent is not finite gets NaN, as in the frameworks themselves.
            is_finite = np.isfinite(bars).reshape(len(bars), -1).all(axis=1)
            gradient = pullback(np.where(is_finite, bars.T, 0.0).T)
            return np.where(is_finite[:, None], gradient, np.nan).reshape(rows.shape)

        return np.reshape(value, (*rows.shape[:-1], *shape)), of_any_shape

    if any(map(isbox, data)):
        raise NotImplementedError("Only θ can be differentiated in here. Pass plain data.")
    for part in data:
        warn_if_cut_off(part, "The data")
    interface, pending = qp.math.get_interface(theta), [*filter(is_jax_tracer, data)]
    if interface == "jax" or pending:
        return _with_jax(call, theta, shape, pending)
    if interface == "torch":
        return _torch_bridge()(theta, call)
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
        raise NotImplementedError(_FIRST_ONLY)
    return kept[0]


defvjp(_with_autograd, _autograd_pullback)


@functools.cache
def _torch_bridge() -> Callable[[Any, Function], Any]:
    import torch

    no_vmap = (
        "torch.func and vectorize=True cannot pass through a Gibbs state. Give θ as a batch of "
        "rows, and differentiate with backward, torch.autograd.grad or a plain jacobian."
    )

    class Forward(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, theta: Any, call: Function, traced: bool) -> Any:
            value, context.pullback = call(theta, traced)
            context.theta = theta
            dtype = theta.dtype if theta.is_floating_point() else torch.get_default_dtype()
            return torch.tensor(value, dtype=dtype, device=theta.device)

        @staticmethod
        def backward(context: Any, cotangent: Any) -> Any:
            return Backward.apply(cotangent, context.theta, context.pullback), None, None

        @staticmethod
        def jvp(context: Any, *tangents: Any) -> Any:
            raise NotImplementedError(_FIRST_ONLY)

    class Backward(torch.autograd.Function):
        """It takes θ, so that a second derivative reaches it and is refused, and is no zero."""

        @staticmethod
        def forward(context: Any, cotangent: Any, theta: Any, pullback: Pullback) -> Any:
            try:
                numbers = detached(cotangent)
            except RuntimeError as error:  # A vectorised tensor has no memory of its own.
                raise NotImplementedError(no_vmap) from error
            return cotangent.new_tensor(pullback(numbers))

        @staticmethod
        def backward(context: Any, cotangent: Any) -> Any:
            raise NotImplementedError(_FIRST_ONLY)

    @torch.compiler.disable
    def bridge(theta: Any, call: Function) -> Any:
        try:
            return Forward.apply(theta, call, theta.requires_grad and torch.is_grad_enabled())
        except RuntimeError as error:
            if "setup_context" not in str(error):
                raise
            raise NotImplementedError(no_vmap) from error

    return bridge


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
    host = _Host(call, shape, [np.ndim(part) for part in (theta, *data)], dtype)
    value_shape = (*np.shape(theta)[:-1], *shape)

    def on_host(callback: Callable[..., Array], shape: tuple[int, ...], *arrays: Any) -> Any:
        return _host_call().bind(*arrays, callback=callback, shape=shape, dtype=dtype)

    def value(traced: bool, *point: Any) -> Any:
        return on_host(functools.partial(host.forward, traced), value_shape, *point)

    bridge = jax.custom_vjp(lambda *point: value(False, *point))
    bridge.defvjp(
        lambda *point: (value(True, *point), point),
        lambda point, bar: (
            on_host(host.backward, point[0].shape, bar, *point),
            *[None] * len(data),
        ),
    )
    constant = jax.custom_jvp(lambda part: part)
    constant.defjvp(_refusal("Only θ can be differentiated in. Use jax.lax.stop_gradient(data)."))
    return bridge(jax.numpy.asarray(theta, dtype), *map(constant, data))


def _refusal(message: str) -> Callable[..., Any]:
    def refuse(*_: Any, **__: Any) -> Any:
        raise NotImplementedError(message)

    return refuse


@functools.cache
def _host_call() -> Any:
    """JAX's primitive for a function of NumPy arrays.

    Outside ``jit`` it is a plain call. ``jax.pure_callback`` would there compile a program for each
    call, and keep it.
    """
    import jax
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    def directly(*arrays: Any, callback: Any, shape: Any, dtype: Any) -> Any:
        return jax.numpy.asarray(callback(*arrays), dtype)

    def compiled(*arrays: Any, callback: Any, shape: Any, dtype: Any) -> Any:
        # The branch is always taken. Without it, jaxlib 0.7.1 aborts the process when it
        # compiles a callback together with the gradient of a circuit on default.mixed.
        return jax.lax.cond(
            jax.lax.optimization_barrier(True),
            lambda: jax.pure_callback(callback, jax.ShapeDtypeStruct(shape, dtype), *arrays),
            lambda: jax.numpy.zeros(shape, dtype),
        )

    def mapped(arrays: Any, axes: Any, shape: Any, **others: Any) -> Any:
        leading = [
            array[None] if axis is None else jax.numpy.moveaxis(array, axis, 0)
            for array, axis in zip(arrays, axes, strict=True)
        ]
        (size,) = np.broadcast_shapes(*(array.shape[:1] for array in leading))
        return call.bind(*leading, shape=(size, *shape), **others), 0

    call = Primitive("varqbm_on_host")
    call.def_impl(directly)
    call.def_abstract_eval(lambda *_, shape, dtype, **__: jax.core.ShapedArray(shape, dtype))
    mlir.register_lowering(call, mlir.lower_fun(compiled, multiple_results=False))
    batching.primitive_batchers[call] = mapped
    ad.primitive_jvps[call] = _refusal(_FIRST_ONLY)
    return call


class _Host:
    """What JAX calls back. Each ``vmap`` adds a leading axis, of size 1 to what it does not map.

    All θ that share their data make one batch. ``ranks`` are those of θ and the data without vmap.
    """

    def __init__(self, call: Function, shape: tuple[int, ...], ranks: list[int], dtype: Any):
        self._call, self._shape, self._ranks, self._dtype = call, shape, ranks, dtype
        self._kept: dict[bytes, Pullback] = {}  # Callbacks pass only arrays, so these wait here.

    def forward(self, traced: bool, *point: Any) -> Array:
        theta, *data = map(np.asarray, point)
        mapped = self._mapped(theta, data)
        found = np.empty((*mapped, *theta.shape[len(mapped) : -1], *self._shape), self._dtype)
        for where, batch in self._batches(mapped, theta, data):
            found[where] = self._solve(traced, *batch)[0]
        return found

    def backward(self, cotangent: Any, *point: Any) -> Array:
        cotangent, theta, *data = map(np.asarray, (cotangent, *point))
        mapped = self._mapped(theta, data)
        mapped = np.broadcast_shapes(mapped, cotangent.shape[: len(mapped)])
        cotangent = np.broadcast_to(cotangent, (*mapped, *cotangent.shape[len(mapped) :]))
        found = np.empty((*mapped, *theta.shape[len(mapped) :]), self._dtype)
        for where, batch in self._batches(mapped, theta, data):
            # jit drops a forward call whose value is not used.
            pullback = self._kept.get(_key(batch)) or self._solve(True, *batch)[1]
            found[where] = pullback(cotangent[where]).reshape(found[where].shape)
        return found

    def _solve(self, traced: bool, *point: Array) -> tuple[Array, Pullback]:
        value, pullback = self._call(point[0], traced, *point[1:])
        if traced:
            self._kept[_key(point)] = pullback
        if len(self._kept) > _KEPT_PULLBACKS:
            del self._kept[next(iter(self._kept))]
        return value, pullback

    def _mapped(self, theta: Array, data: list[Array]) -> tuple[int, ...]:
        count = theta.ndim - self._ranks[0]
        return np.broadcast_shapes(*(part.shape[:count] for part in (theta, *data)))

    def _batches(
        self, mapped: tuple[int, ...], theta: Array, data: list[Array]
    ) -> Iterator[tuple[tuple[slice, ...], tuple[Array, ...]]]:
        """The place of each batch among the mapped axes, with its θ and its data."""
        is_joint = [
            theta.shape[axis] > 1 and all(part.shape[axis] == 1 for part in data)
            for axis in range(len(mapped))
        ]
        theta, *data = (
            np.broadcast_to(part, (*mapped, *part.shape[len(mapped) :])) for part in (theta, *data)
        )
        for index in np.ndindex(*np.where(is_joint, 1, mapped).astype(int)):
            where = tuple(
                slice(None) if joint else slice(k, k + 1)
                for joint, k in zip(is_joint, index, strict=True)
            )
            yield where, (theta[where], *(part[index] for part in data))


def _key(arrays: tuple[Array, ...]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)
