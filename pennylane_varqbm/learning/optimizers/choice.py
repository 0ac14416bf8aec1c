"""Which rule the options of ``fit`` ask for."""

from typing import Any

import pennylane as qp

from ..._runtime import checks
from ...errors import warn
from ...solvers.base import Solver
from ..training.descent import Rule
from .adapters import LineSearch, Steps
from .amsgrad import AMSGrad, VarQBMOptimizer
from .natural import NaturalGradient
from .rescaling import Rescaling

_NAMES = ["l-bfgs-b", "tnc", "natural", "amsgrad", "adam"]
_ON_CIRCUITS = (
    qp.QNGOptimizer,
    qp.QNSPSAOptimizer,
    qp.ShotAdaptiveOptimizer,
    qp.RotosolveOptimizer,
    qp.RotoselectOptimizer,
    qp.AdaptiveOptimizer,
    qp.RiemannianGradientOptimizer,
)


def choose_rule(optimizer: Any, stepsize: float | None, solver: Solver) -> Rule:
    """The rule for a name, for an optimizer with PennyLane's ``step``, or for ``None``."""
    defaults = solver.defaults
    if optimizer is None and solver.shots:
        optimizer = defaults.noisy_optimizer if stepsize is None else "amsgrad"
    elif optimizer is None:
        optimizer = defaults.optimizer
    if isinstance(optimizer, str):
        optimizer = checks.choice(optimizer, _NAMES, "optimizer")
        if optimizer in ("amsgrad", "adam"):
            rate = defaults.stepsize if stepsize is None else stepsize
            rate = checks.number(rate, "stepsize", positive=True)
            adam = optimizer == "adam"
            return Steps(
                qp.AdamOptimizer(rate, 0.7, 0.99) if adam else AMSGrad(rate), stepsize is None
            )
    else:
        _require_step(optimizer)
    if stepsize is not None:
        raise ValueError("stepsize applies only to 'amsgrad' and 'adam'. Leave it out.")
    if not isinstance(optimizer, str):
        return Steps(optimizer.rule if isinstance(optimizer, VarQBMOptimizer) else optimizer)
    if optimizer == "natural":
        return NaturalGradient()
    if solver.shots:
        warn(
            f"The line search of {optimizer!r} stalls on shot noise. Use optimizer='natural' or "
            "'amsgrad'."
        )
    rescales = defaults.rescales and optimizer == "l-bfgs-b"
    return (Rescaling if rescales else LineSearch)(optimizer)


def _require_step(optimizer: Any) -> None:
    if isinstance(optimizer, type) or not hasattr(optimizer, "step"):
        raise TypeError(
            f"optimizer must be a name or an object like qp.AdamOptimizer(), not {optimizer!r:.60}."
        )
    if hasattr(optimizer, "zero_grad"):
        raise TypeError("A Torch optimizer needs a loop of your own, on model.loss(theta, data).")
    if isinstance(optimizer, _ON_CIRCUITS):
        raise TypeError(
            f"{type(optimizer).__name__} needs a QNode whose gates take the parameters, and the "
            f"loss of a Gibbs state is none. Use one of {', '.join(map(repr, _NAMES))}, or "
            "PennyLane's Adam, Adagrad, RMSProp, Momentum, NesterovMomentum, GradientDescent or "
            "SPSA optimizer. 'natural' is the natural gradient of this loss."
        )
