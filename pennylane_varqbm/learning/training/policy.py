"""The one place that chooses a fit's optimizer, starts and stopping rule.

What the user has set holds. docs/choices.md lists how the rest is filled in.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SizeError, warn
from ...storage.specs import registered
from ..objectives.base import Objective
from .descent import Rule, needs_of
from .model import Model
from .optimizers.adapters import LineSearch
from .optimizers.choice import RULES, STEPPERS, rule_for

_INPUTS_PER_PARAM = 25  # The guide's starts take at least this many.


class Guide(NamedTuple):
    """The cheap objective that a fit searches on.

    Attributes:
        sample: The same on a part of the rows where those are many, for the starts.
        starts: Their number. The first is the restart's own, and ``draw`` gives the others.
        max_iter: The most iterations of each.
        prior: The strength of the pull towards θ = 0 that they feel.
        is_other: Whether its solver is another than the model's.
        corrects: Whether it goes on after the starts, corrected by the model's solver.
    """

    objective: Objective
    sample: Objective
    starts: int
    draw: Callable[[np.random.Generator, int], Array]
    max_iter: int
    prior: float
    is_other: bool
    corrects: bool

    @property
    def name(self) -> str:
        return repr(self.objective.solver)


class FitPlan(NamedTuple):
    """All that was chosen for a fit.

    Attributes:
        starts: θ at the beginning of each restart.
        is_given: Whether the first of them is the user's.
        settings: Every choice by its name, for ``Fit.settings``.
        skips_guide: Whether it is unguided only because ``max_iter`` is 0.
    """

    objective: Objective
    rule: Rule
    max_iter: int
    tol: float
    starts: list[Array]
    is_given: bool
    guide: Guide | None
    settings: dict[str, Any]
    skips_guide: bool

    def guides(self, restart: int) -> Guide | None:
        """The guide of one restart. A given start is taken as it is, unless for a warm-up."""
        if self.guide and self.is_given and not restart and not self.settings["warm_up"]:
            return self.guide._replace(starts=0)
        return self.guide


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
    guide: bool | None


def plan_fit(model: Model, data: Any, options: Options, defaults: Defaults) -> FitPlan:
    """Read the data, check the options and fill in those that are open."""
    objective = model.objective(data)
    if objective.preview:
        objective.preview()
    optimizer = chosen_optimizer(objective, options.optimizer, options.stepsize, defaults)
    rule = rule_for(optimizer, options.stepsize, defaults.stepsize)
    is_open = options.optimizer is None and options.tol is None
    if is_open and isinstance(rule, LineSearch) and objective.has_flat_directions:
        rule = replace(rule, least_gain=defaults.noise_share * objective.noise_gain)
    needs = needs_of(rule, objective)
    if needs.warning:
        warn(needs.warning)
    tol = checks.number(needs.tol if options.tol is None else options.tol, "tol")
    max_iter = checks.integer(options.max_iter, "max_iter", minimum=0)
    rng, restarts = (
        checks.generator(options.seed),
        checks.integer(options.restarts, "restarts"),
    )
    widths: list[Any] = [_start_widths(objective, k > 0, defaults) for k in range(restarts)]
    starts = [_drawn(model, objective, width, rng) for width in widths]
    widths = [float(scale * np.max(factors)) for scale, factors in widths]
    if is_given := options.theta is not None:
        starts[0], widths[0] = checks.vector(options.theta, model.n_params, "theta"), None
    guide = _guide(model, data, objective, options, defaults)
    if guide and is_given and restarts == 1 and not (guide.corrects or options.warm_up):
        guide = None
    settings: dict[str, Any] = {
        "optimizer": optimizer.lower() if isinstance(optimizer, str) else type(optimizer).__name__,
        "stepsize": None,
        **getattr(rule, "settings", {}),
        "tol": tol,
        "max_iter": max_iter,
        "seed": int(options.seed) if isinstance(options.seed, int | np.integer) else None,
        "restarts": restarts,
        "start_widths": tuple(widths),
        "warm_up": int(options.warm_up),
        "guide": guide and guide.name,
        "guide_starts": guide.starts if guide else 0,
    }
    settings |= objective.settings()
    skips_guide = not (max_iter or guide) and _wants_guide(objective, options)
    return FitPlan(objective, rule, max_iter, tol, starts, is_given, guide, settings, skips_guide)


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


def _guide(
    model: Model, data: Any, on_solver: Objective, options: Options, defaults: Defaults
) -> Guide | None:
    """What the fit searches on, if anything. A warm-up is a guide with one start and no prior."""

    def draw(rng: np.random.Generator, number: int) -> Array:
        """Every third start reaches as far as a restart does."""
        width = (
            _start_widths(on_solver, True, defaults)
            if number % 3 == 2
            else (defaults.guide_scale, 1)
        )
        return _drawn(model, on_solver, width, rng)

    is_wanted = _wants_guide(on_solver, options) and options.max_iter
    warm_up = checks.integer(options.warm_up, "warm_up", minimum=0)
    if warm_up:
        if (cheap := model.guide(required=True)) is None:
            raise ValueError("warm_up needs a model with a solver. Leave it out.")
        objective = cheap.objective(data)
        return Guide(objective, objective, 1, draw, warm_up, 0.0, is_other=False, corrects=False)
    if (cheap := model.guide() if is_wanted else None) is None:
        return None
    is_other = getattr(cheap, "solver", None) != on_solver.solver
    try:
        objective = cheap.objective(data) if is_other else on_solver
    except SizeError:
        return None
    sample, rows = objective, objective.sample
    if rows and (stride := rows.inputs // (_INPUTS_PER_PARAM * model.n_params)) > 1:
        sample = rows.thinned(stride)
    starts = _affordable_starts(sample, defaults)
    if not (is_other or starts > 1 or sample is not objective):
        return None
    # A prior of one unit of βθ for N rows. It keeps θ where a circuit can follow.
    prior = 2 * sample.noise_gain / model.n_params or defaults.guide_prior
    corrects = (
        is_other and bool(on_solver.reweighted) and on_solver.has_fisher() and not on_solver.shots
    )
    return Guide(
        objective, sample, starts, draw, defaults.guide_iterations, prior, is_other, corrects
    )


def _wants_guide(objective: Objective, options: Options) -> bool:
    is_named = options.optimizer is not None or options.stepsize is not None
    if options.guide is None:
        return not (is_named or objective.cost(0).circuits)
    if not isinstance(options.guide, bool | np.bool_):
        raise TypeError(f"guide must be True, False or None, not {options.guide!r:.60}.")
    if options.guide and is_named:
        raise ValueError(
            "A named optimizer is never guided. Leave out optimizer and stepsize, or begin with "
            "steps on exact states by warm_up=50."
        )
    return bool(options.guide)


def _affordable_starts(guide: Objective, defaults: Defaults) -> int:
    """One for a convex loss. Hidden wires make the most local minima, and get the most starts."""
    if guide.floor is None or guide.terms is None:
        return 1
    states = guide.sample.inputs if guide.sample and not guide.sample.are_cheap else 1
    affordable = defaults.guide_amplitudes // (states << len(guide.terms.wires))
    few, many = defaults.guide_starts, defaults.guide_starts_with_hidden
    if not guide.hidden:
        return max(1, min(affordable, few))
    return max(few if states == 1 else 1, min(affordable, many))


def _drawn(model: Model, objective: Objective, width: tuple[float, Any], rng: Any) -> Array:
    scale, factors = width
    return model.initial_params(rng, scale) * factors * objective.units


def _start_widths(objective: Objective, is_wide: bool, defaults: Defaults) -> tuple[float, Any]:
    """The range of a start in βθ, and a factor on it for each θᵢ.

    Strong couplings lead away from the classical solution, and strong fields lead back to it.
    """
    couplings = objective.couplings
    if is_wide and couplings is not None and couplings.any():
        wider = defaults.coupling_scale / defaults.start_scale
        return defaults.start_scale, np.where(couplings, wider, 1.0)
    return defaults.restart_scale if is_wide else defaults.start_scale, 1.0
