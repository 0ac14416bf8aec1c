"""The rule that an ``optimizer`` argument stands for."""

from collections.abc import Callable
from typing import Any

import pennylane as qp

from ...._runtime import checks
from ..descent import Rule
from .adapters import AMSGrad, FixedSteps, LineSearch
from .natural import NaturalGradient

# The names that ``fit`` takes: of rules that size their own steps, and of optimizers with a rate.
RULES: dict[str, Callable[[], Rule]] = {
    "l-bfgs-b": lambda: LineSearch("l-bfgs-b"),
    "tnc": lambda: LineSearch("tnc"),
    "natural": NaturalGradient,
}
STEPPERS: dict[str, Callable[[float], Any]] = {
    "amsgrad": AMSGrad,
    "adam": lambda rate: qp.AdamOptimizer(rate, 0.7, 0.99),
}
_ON_CIRCUITS = (
    qp.QNGOptimizer,
    qp.QNSPSAOptimizer,
    qp.ShotAdaptiveOptimizer,
    qp.RotosolveOptimizer,
    qp.RotoselectOptimizer,
    qp.AdaptiveOptimizer,
    qp.RiemannianGradientOptimizer,
)


def rule_for(optimizer: Any, stepsize: float | None, usual_stepsize: float) -> Rule:
    """The rule for a name, for an optimizer with PennyLane's ``step``, or for a rule itself.

    A given ``stepsize`` moves θ, and the usual one moves βθ.
    """
    name = None
    if isinstance(optimizer, str):
        name = checks.choice(optimizer, RULES | STEPPERS, "optimizer")
    elif not isinstance(optimizer, Rule):
        _require_step(optimizer)
    if name in STEPPERS:
        rate = usual_stepsize if stepsize is None else stepsize
        rate = checks.number(rate, "stepsize", positive=True)
        return FixedSteps(STEPPERS[name](rate), unitless=stepsize is None)
    if stepsize is not None:
        raise ValueError("stepsize applies only to 'amsgrad' and 'adam'. Leave it out.")
    if name:
        return RULES[name]()
    if isinstance(optimizer, Rule):
        return optimizer
    inner = getattr(optimizer, "rule", None)  # That of a VarQBMOptimizer.
    return FixedSteps(inner if isinstance(inner, AMSGrad) else optimizer)


def _require_step(optimizer: Any) -> None:
    if isinstance(optimizer, type) or not hasattr(optimizer, "step"):
        raise TypeError(
            f"optimizer must be a name or an object like qp.AdamOptimizer(), not {optimizer!r:.60}."
        )
    if hasattr(optimizer, "zero_grad"):
        raise TypeError("A Torch optimizer needs a loop of your own, on model.loss(theta, data).")
    if isinstance(optimizer, _ON_CIRCUITS) or getattr(optimizer, "needs_qnode", False):
        raise TypeError(
            f"{type(optimizer).__name__} needs a QNode whose gates take the parameters, and the "
            f"loss of a Gibbs state is none. Use one of {list(RULES | STEPPERS)}, "
            "or PennyLane's Adam, Adagrad, RMSProp, Momentum, NesterovMomentum, GradientDescent "
            "or SPSA optimizer. 'natural' is the natural gradient of this loss."
        )
