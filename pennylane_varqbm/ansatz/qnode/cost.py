"""What a QNode, or a function that calls one, would run and return. Nothing runs here."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.tracer import isbox

from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...operators.hamiltonian import read_table
from ...operators.terms import Labels, Terms
from ..contents import Contents
from .arguments import Arguments

USE_QP_MATH = (
    "If it computes with its parameters, use qp.math for that, in place of numpy, jax.numpy or "
    "torch, and qp.s_prod or qp.dot to multiply operators by them."
)
_TAKE_IT_OFF = (
    "Take it off the QNode. To apply it to the circuits of A and C, use "
    "VarQITEOptimizer(transform=...)."
)


class QNodeCall(NamedTuple):
    """One call of a QNode: its tapes after its transforms, and what joins their results."""

    qnode: Any
    tapes: Any
    combine: Callable[[Any], Any]

    @property
    def operations(self) -> list[Any]:
        """The gates, which all its tapes share."""
        return self.tapes[0].operations

    @property
    def wires(self) -> Labels:
        return tuple(dict.fromkeys(wire for tape in self.tapes for wire in tape.wires))

    @property
    def shots(self) -> int | None:
        return max(tape.shots.total_shots or 0 for tape in self.tapes) or None

    def hamiltonian(self, wires: Labels) -> tuple[Terms, Array, float]:
        """The words and coefficients of the operator whose mean it returns, and a constant.

        A transform may have moved coefficients out of the observables, into what joins the results.
        """
        table = read_table(self._observables, wires)
        ones, others = np.ones(table.size), -np.linspace(0.3, 0.7, table.size)
        pullback, at_ones = make_vjp(self._value)(ones)
        weights = pullback(1.0)
        constant = at_ones - weights.sum()
        if not abs(self._value(others) - constant - weights @ others) <= 1e-6 * abs(weights).sum():
            raise ValueError(f"A transform returns no sum of the QNode's means. {_TAKE_IT_OFF}")
        return table.terms, weights @ table.matrix, float(constant)

    def require_fixed_hamiltonian(self) -> None:
        """Refuse a call whose H depends on the arguments that autograd is tracing."""
        observables = self._observables
        if Contents.of(observables).is_traced or isbox(self._value(np.ones(len(observables)))):
            raise ValueError("H depends on an argument that moves. Give that requires_grad=False.")

    @property
    def _observables(self) -> list[Any]:
        return [each.obs for tape in self.tapes for each in tape.measurements]

    def _value(self, means: Any) -> Any:
        """What the QNode returns if its tapes measure these means."""
        queue = iter(means)
        results = [tuple(next(queue) for _ in tape.measurements) for tape in self.tapes]
        (value,) = self.combine(tuple(each if each[1:] else each[0] for each in results))
        if isinstance(value, list | tuple) or qp.math.ndim(value):
            raise ValueError("The QNode must return one qp.expval(H), and it returns several.")
        return value


class QNodeCost(NamedTuple):
    """A QNode or a function of one, with the arguments of one step."""

    function: Any
    arguments: Arguments
    keywords: dict[str, Any]

    def at(self, values: Any) -> QNodeCall:
        """The call that it makes if the arguments that move hold these numbers."""
        qnode, args, keywords = self.function, self.arguments.at(values), self.keywords
        if not isinstance(qnode, qp.QNode):
            qnode, args, keywords = _inner_call(qnode, args, keywords)
        try:
            tapes, combine = qp.workflow.construct_batch(qnode, level="user")(*args, **keywords)
        except TypeError as error:
            error.add_note(f"The QNode gets arrays of NumPy or autograd here. {USE_QP_MATH}")
            raise
        _require_means_of_one_circuit(tapes)
        return QNodeCall(qnode, tapes, combine)


def _require_means_of_one_circuit(tapes: Any) -> None:
    if len(tapes) != 1 and len({Contents.of(tape.operations).key() for tape in tapes}) != 1:
        raise ValueError(f"A transform splits this QNode into several circuits. {_TAKE_IT_OFF}")
    for tape in tapes:
        means = [m for m in tape.measurements if isinstance(m, qp.measurements.ExpectationMP)]
        if not means or len(means) < len(tape.measurements) or any(m.obs is None for m in means):
            raise ValueError(
                f"The QNode must return one qp.expval(H), not {tape.measurements!s:.80}."
            )
        if tape.shots.has_partitioned_shots:
            raise ValueError("The QNode has a shot vector. Give it one number of shots.")


class _QNodeValue:
    """Stands for what a QNode returns. It has no arithmetic, so a function can only pass it on."""

    def __bool__(self) -> bool:
        raise TypeError("A QNode's value has no truth here.")


def _inner_call(function: Any, args: Any, keywords: Any) -> tuple[Any, Any, Any]:
    """The QNode whose value a function returns, and the arguments that it gives to that."""
    calls, value = [], _QNodeValue()
    thread, run = threading.current_thread(), qp.QNode.__call__

    def noted(qnode: Any, /, *args: Any, **keywords: Any) -> Any:
        if threading.current_thread() is not thread:
            return run(qnode, *args, **keywords)
        calls.append((qnode, args, keywords))
        return value

    refusal = TypeError(
        f"Imaginary time needs the circuit, so pass the QNode itself, or a function that calls one "
        f"QNode once and returns its value unchanged, which {function!r:.60} does not. Put any "
        "factor or constant into H."
    )
    try:
        with isolated(), mock.patch.object(qp.QNode, "__call__", noted):
            result = function(*args, **keywords)
    except Exception as error:
        if calls or not callable(function):
            raise refusal from error
        raise
    if len(calls) != 1 or result is not value:
        raise refusal
    return calls[0]
