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
from ..objectives.base import Objective
from .descent import Rule
from .model import Model
from .optimizers.adapters import LineSearch, Steps
from .optimizers.choice import RULES, STEPPERS, rule_for
from .optimizers.natural import NOISY_TOL, TOL, NaturalGradient

SAMPLE_TOL = 1e-6  # In nats, as all of these.
_COARSEST_TOL = 2e-3  # A larger gain is taken, however small the data.
_ROUGH_TOL = 1e-4  # A rough stage does not resolve a smaller gain.
_ROUGH_ITERATIONS = 30
_INPUTS_PER_PARAM = 25  # A rough stage takes at least this many.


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
        preludes: For each restart, the cheaper descents that improve its start.
        settings: See ``Fit.settings``.
    """

    main: Stage
    starts: list[Array]
    preludes: list[list[Stage]]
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
    tol = _usual_tol(objective, rule) if options.tol is None else options.tol
    max_iter = checks.integer(options.max_iter, "max_iter", minimum=0)
    main = Stage(objective, rule, max_iter, checks.number(tol, "tol"))

    rng, count = np.random.default_rng(options.seed), checks.integer(options.restarts, "restarts")
    widths = [_start_widths(objective, restart, defaults) for restart in range(count)]
    starts = [model.initial_params(rng, scale) * each * objective.units for scale, each in widths]
    if options.theta is not None:
        starts[0] = checks.vector(options.theta, model.n_params, "theta")
    if warm_up := checks.integer(options.warm_up, "warm_up", minimum=0):
        exact, natural = model.on_exact_states().objective(data), NaturalGradient()
        tol = max(_usual_tol(exact, natural), options.tol or 0)
        preludes = [[Stage(exact, natural, warm_up, tol)]] * count
    else:
        preludes = [_rough_stages(main, any_circuit=True) if options.theta is None else []]
        if count > 1:  # A smaller circuit would lead their wide starts to the classical solution.
            preludes += [_rough_stages(main, any_circuit=False)] * (count - 1)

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
        "rough_stages": () if warm_up else tuple(map(_described, preludes[0] or preludes[-1])),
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
    if objective.matches_moments and objective.has_fisher():
        return "natural"
    name = defaults.optimizer
    if objective.shots:
        name = defaults.noisy_optimizer
    elif objective.solver and objective.solver.evolves and objective.has_fisher():
        name = defaults.evolving_optimizer
    registered(RULES | STEPPERS, name, "optimizer")
    return name


def _rate(rule: Rule) -> float | None:
    rate = getattr(rule.optimizer, "stepsize", None) if isinstance(rule, Steps) else None
    return None if rate is None else float(rate)


def _usual_tol(objective: Objective, rule: Rule) -> float:
    if isinstance(rule, Steps):  # A step of fixed size can change the loss little by chance.
        return 0.0
    if not isinstance(rule, NaturalGradient):
        return SAMPLE_TOL if objective.sample else TOL
    return max(NOISY_TOL if objective.shots else TOL, min(objective.noise_gain, _COARSEST_TOL))


def _rough_stages(main: Stage, any_circuit: bool) -> list[Stage]:
    """Cheaper evolutions, on a part of the inputs where those are many. None runs on a device."""
    if not (main.max_iter and isinstance(main.rule, NaturalGradient)):
        return []
    objective, sample = main.objective, main.objective.sample
    versions = objective.cheaper(any_circuit)
    stride = sample.inputs // (_INPUTS_PER_PARAM * len(objective.scales)) if sample else 1
    if stride > 1 and objective.has_fisher() and not objective.cost(0).circuits:
        versions = [each.sample.thinned(stride) for each in versions or [objective] if each.sample]
    rule, least = main.rule, max(main.tol, _ROUGH_TOL)
    return [
        Stage(each, rule, _ROUGH_ITERATIONS, max(least, _usual_tol(each, rule)))
        for each in versions
    ]


def _described(stage: Stage) -> str:
    solver, sample = stage.objective.solver, stage.objective.sample
    return f"{solver!r} on {sample.inputs} inputs" if sample else repr(solver)


def _start_widths(objective: Objective, restart: int, defaults: Defaults) -> tuple[float, Any]:
    """The range of a start in βθ, and a factor on it for each θᵢ.

    Strong couplings lead away from the classical solution, and strong fields lead back to it.
    """
    couplings = objective.couplings
    if restart and couplings is not None and couplings.any():
        wider = defaults.coupling_scale / defaults.start_scale
        return defaults.start_scale, np.where(couplings, wider, 1.0)
    return defaults.restart_scale if restart else defaults.start_scale, 1.0
