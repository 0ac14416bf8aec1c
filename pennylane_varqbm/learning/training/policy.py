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
from .descent import Rule, needs_of
from .model import Model
from .optimizers.choice import RULES, STEPPERS, rule_for
from .optimizers.natural import NaturalGradient
from .saddles import PastSaddles

_ROUGH_TOL = 1e-4  # A rough stage does not resolve a smaller gain.
_ROUGH_ITERATIONS = 30
_INPUTS_PER_PARAM = 25  # A rough stage takes at least this many.


class Stage(NamedTuple):
    """One descent."""

    objective: Objective
    rule: Rule
    max_iter: int
    tol: float


class FitPlan(NamedTuple):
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


def plan_fit(model: Model, data: Any, options: Options, defaults: Defaults) -> FitPlan:
    """Read the data, check the options and fill in those that are open."""
    objective = model.objective(data)
    optimizer = chosen_optimizer(objective, options.optimizer, options.stepsize, defaults)
    rule = rule_for(optimizer, options.stepsize, defaults.stepsize)
    needs = needs_of(rule, objective)
    if needs.warning:
        warn(needs.warning)
    tol = checks.number(needs.tol if options.tol is None else options.tol, "tol")
    main = Stage(objective, rule, checks.integer(options.max_iter, "max_iter", minimum=0), tol)
    starts, widths = _starts(model, objective, options, defaults)
    warm_up = checks.integer(options.warm_up, "warm_up", minimum=0)
    if warm_up:
        preludes = [[_warm_up_stage(model, data, warm_up, options.tol)]] * len(starts)
    else:
        preludes = _rough_preludes(model, data, main, options)
    settings: dict[str, Any] = {
        "optimizer": optimizer.lower() if isinstance(optimizer, str) else type(optimizer).__name__,
        "stepsize": None,
        **getattr(rule, "settings", {}),
        "tol": tol,
        "max_iter": main.max_iter,
        "seed": int(options.seed) if isinstance(options.seed, int | np.integer) else None,
        "restarts": len(starts),
        "start_widths": tuple(widths),
        "warm_up": warm_up,
        "rough_stages": () if warm_up else tuple(map(_described, preludes[0] or preludes[-1])),
    }
    return FitPlan(main, starts, preludes, settings | objective.settings())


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


def _starts(
    model: Model, objective: Objective, options: Options, defaults: Defaults
) -> tuple[list[Array], list[float | None]]:
    """θ at the beginning of each restart, and the range in βθ that it was drawn from."""
    rng = np.random.default_rng(options.seed)
    starts: list[Array] = []
    widths: list[float | None] = []
    for restart in range(checks.integer(options.restarts, "restarts")):
        scale, factors = _start_widths(objective, restart, defaults)
        starts.append(model.initial_params(rng, scale) * factors * objective.units)
        widths.append(float(scale * np.max(factors)))
    if options.theta is not None:
        starts[0], widths[0] = checks.vector(options.theta, model.n_params, "theta"), None
    return starts, widths


def _warm_up_stage(model: Model, data: Any, iterations: int, tol: float | None) -> Stage:
    exact, rule = model.on_exact_states().objective(data), NaturalGradient()
    return Stage(exact, PastSaddles(rule), iterations, max(rule.needs(exact).tol, tol or 0))


def _rough_preludes(model: Model, data: Any, main: Stage, options: Options) -> list[list[Stage]]:
    """The rough stages of each restart. A start that the user gives is taken as it is."""
    first = _rough_stages(model, data, main, any_circuit=True) if options.theta is None else []
    if options.restarts == 1:
        return [first]
    # A smaller circuit would lead the wide starts to the classical solution.
    return [first] + [_rough_stages(model, data, main, any_circuit=False)] * (options.restarts - 1)


def _rough_stages(model: Model, data: Any, main: Stage, any_circuit: bool) -> list[Stage]:
    """Cheaper evolutions, on a part of the inputs where those are many. None runs on a device."""
    objective, rule, sample = main.objective, main.rule, main.objective.sample
    if not (main.max_iter and needs_of(rule, objective).rough_start):
        return []
    versions = [cheaper.objective(data) for cheaper in model.cheaper(any_circuit)]
    versions = versions or objective.cheaper(any_circuit)
    stride = sample.inputs // (_INPUTS_PER_PARAM * len(objective.scales)) if sample else 1
    if sample and stride > 1 and objective.has_fisher() and not objective.cost(0).circuits:
        thinned = [each.sample.thinned(stride) for each in versions or [objective] if each.sample]
        versions = thinned + versions if sample.are_cheap else thinned
    least_tol = max(main.tol, _ROUGH_TOL)
    return [
        Stage(each, rule, _ROUGH_ITERATIONS, max(least_tol, needs_of(rule, each).tol))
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
