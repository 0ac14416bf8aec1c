"""The one place that chooses a fit's optimizer, starts and stopping rule.

What the user has set holds. docs/choices.md lists how the rest is filled in.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.registry import registered
from ...defaults import Defaults
from ...errors import warn
from ..machine import Model
from ..objectives import Objective
from ..optimizers.adapters import LineSearch, Steps
from ..optimizers.choice import RULES, STEPPERS, rule_for
from ..optimizers.natural import NaturalGradient
from .descent import Rule

TOL, SAMPLE_TOL = 1e-9, 1e-6  # In nats, as all of these.
_NOISY_TOL = 3e-4  # With shots, a gain that is not worth another preparation.
_ROUGH_TOL = 2e-3  # A gain that does not matter for a start.
_ROUGH_ITERATIONS = 30
_LEAST_STRIDE, _MOST_STRIDE = 3, 16  # A start is found on every so many inputs.


class Stage(NamedTuple):
    """One descent."""

    objective: Objective
    rule: Rule
    max_iter: int
    tol: float


class Plan(NamedTuple):
    """All that was chosen for a fit.

    Attributes:
        main: The descent on the model's own objective.
        starts: θ at the beginning of each restart.
        preludes: For each restart, a cheaper descent that improves its start, or ``None``.
        settings: See ``Fit.settings``.
    """

    main: Stage
    starts: list[Array]
    preludes: list[Stage | None]
    settings: dict[str, Any]


class Options(NamedTuple):
    """The arguments of ``fit`` that shape its result. ``None`` leaves one open."""

    optimizer: Any
    max_iter: int
    seed: Any
    theta: Any
    restarts: int
    warm_up: int
    stepsize: float | None
    tol: float | None


def plan_fit(model: Model, data: Any, options: Options, defaults: Defaults) -> Plan:
    """Read the data, check the options and fill in those that are open."""
    objective = model.objective(data)
    optimizer = chosen_optimizer(objective, options.optimizer, options.stepsize, defaults)
    rule = rule_for(optimizer, options.stepsize, defaults.stepsize)
    if objective.shots and isinstance(rule, LineSearch):
        warn(
            f"The line search of {rule.method!r} stalls on shot noise. Use optimizer='natural' or "
            "'amsgrad'."
        )
    stride = _stride(objective, rule, defaults)
    tol = _usual_tol(objective, rule, stride) if options.tol is None else options.tol
    max_iter = checks.integer(options.max_iter, "max_iter", minimum=0)
    main = Stage(objective, rule, max_iter, checks.number(tol, "tol"))

    rng, count = np.random.default_rng(options.seed), checks.integer(options.restarts, "restarts")
    widths = [_start_widths(objective, restart, defaults) for restart in range(count)]
    starts = [model.initial_params(rng, scale) * each * objective.units for scale, each in widths]
    preludes: list[Stage | None] = [None] * count
    if objective.sample and stride > 1 and max_iter:
        rough = Stage(objective.sample.thinned(stride), rule, _ROUGH_ITERATIONS, _ROUGH_TOL)
        preludes = [rough] * count
    if options.theta is not None:
        starts[0], preludes[0] = checks.vector(options.theta, model.n_params, "theta"), None
    if warm_up := checks.integer(options.warm_up, "warm_up", minimum=0):
        exact = model.on_exact_states().objective(data)
        usual = _usual_tol(exact, natural := NaturalGradient(), _stride(exact, natural, defaults))
        preludes = [Stage(exact, natural, warm_up, max(usual, options.tol or 0))] * count

    settings: dict[str, Any] = {
        "optimizer": optimizer.lower() if isinstance(optimizer, str) else type(optimizer).__name__,
        "stepsize": _rate(rule),
        **getattr(rule, "settings", {}),
        "tol": main.tol,
        "max_iter": max_iter,
        "seed": int(options.seed) if isinstance(options.seed, int | np.integer) else None,
        "restarts": count,
        "start_widths": tuple(float(scale * np.max(each)) for scale, each in widths),
        "warm_up": warm_up,
        "start_on_every": stride if any(preludes) and not warm_up else 1,
    }
    if options.theta is not None:
        settings["start_widths"] = (None, *settings["start_widths"][1:])
    return Plan(main, starts, preludes, settings | objective.settings())


def chosen_optimizer(
    objective: Objective, optimizer: Any, stepsize: float | None, defaults: Defaults
) -> Any:
    """The user's optimizer, or else the name of the one that suits the objective."""
    if optimizer is not None:
        return optimizer
    if stepsize is not None:
        return "amsgrad"
    has_many = objective.sample and objective.sample.inputs >= defaults.many_inputs
    if objective.has_fisher and (objective.matches_moments or has_many):
        return "natural"
    name = defaults.noisy_optimizer if objective.shots else defaults.optimizer
    registered(RULES | STEPPERS, name, "optimizer")
    return name


def _rate(rule: Rule) -> float | None:
    rate = getattr(rule.optimizer, "stepsize", None) if isinstance(rule, Steps) else None
    return None if rate is None else float(rate)


def _stride(objective: Objective, rule: Rule, defaults: Defaults) -> int:
    """Natural-gradient steps find their start on every so many inputs, or with 1 on all."""
    if not (objective.sample and objective.has_fisher and isinstance(rule, NaturalGradient)):
        return 1
    stride = min(objective.sample.inputs // defaults.many_inputs, _MOST_STRIDE)
    return stride if stride >= _LEAST_STRIDE else 1


def _usual_tol(objective: Objective, rule: Rule, stride: int) -> float:
    sample, noisy = objective.sample, objective.shots
    if isinstance(rule, Steps):  # A step of fixed size can change the loss little by chance.
        return 0.0
    if not isinstance(rule, NaturalGradient):
        return SAMPLE_TOL if sample else TOL
    tol = _NOISY_TOL if noisy else TOL
    if sample:
        # Two nats in the likelihood of all rows together are not worth another evaluation.
        tol = max(tol, min(2 / sample.rows, 5e-3 if noisy else 2e-4))
    if sample and stride > 1:
        # A model that fits only the noise of the rows gains half a nat for each parameter. A step
        # that gains a quarter of that no longer improves predictions.
        tol = max(tol, min(len(objective.scales) / (8 * sample.rows), _ROUGH_TOL))
    return tol


def _start_widths(objective: Objective, restart: int, defaults: Defaults) -> tuple[float, Any]:
    """The range of a start in βθ, and a factor on it for each θᵢ.

    Strong couplings lead away from the classical solution, and strong fields lead back to it.
    """
    couplings = objective.couplings
    if restart and couplings is not None and couplings.any():
        wider = defaults.coupling_scale / defaults.start_scale
        return defaults.start_scale, np.where(couplings, wider, 1.0)
    return defaults.restart_scale if restart else defaults.start_scale, 1.0
