"""Whether a preparation evolves once, or searches for the depth of its circuit."""

import math
from typing import TypeVar

from ...._runtime.checks import Array
from ...._runtime.progress import Bar
from ....errors import SolverError
from ....terms import Terms
from ..settings import Settings
from ..setup import Setup
from ..sweep import Sweep
from .attempts import Attempts, B, layers_for
from .request import most_accurate, on_device

S = TypeVar("S", bound=Settings)


def tuned_for_device(
    settings: S, terms: Terms, coeffs: Array, times: Array, gibbs: bool, progress: bool | None
) -> S:
    """For a device, the settings that meet a requested infidelity on the kernel."""
    if not settings.infidelity or settings.device is None:
        return settings
    attempts = Attempts(
        lambda setup, title: Sweep(setup, coeffs, times, None, Bar(title, progress))
    )
    return on_device(settings, most_accurate(settings, terms, gibbs, attempts)[0])


def as_requested(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """One run of ``setup``, or without a device as many as a requested infidelity takes."""
    if settings.infidelity and settings.device is None:
        return most_accurate(settings, terms, gibbs, attempts)[1]
    return attempts(setup)


def deep_enough(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """As :func:`as_requested`. The kernel also deepens a circuit whose size was left open."""
    run = as_requested(settings, setup, terms, gibbs, attempts)
    is_set = settings.ansatz or settings.layers or settings.steps or settings.infidelity
    if is_set or not gibbs or settings.device is not None or setup.backend.truncates:
        return run
    return _deepened(run, settings, terms, attempts)


def _deepened(run: B, settings: Settings, terms: Terms, attempts: Attempts[B]) -> B:
    """Add layers while the residual is high, that helps, and the problem stays small."""
    limits, layers, n = settings.defaults, settings.resolved()["layers"], len(terms.wires)
    width = max(1, run.params.size // layers)
    most_params = min(limits.most_params, math.isqrt(limits.most_work >> 2 * n))
    most = min(limits.most_layers, most_params // width)
    while (excess := run.residuals[0] / (limits.residual_goal * n)) > 1 and 1.5 * layers <= most:
        layers = attempts.recorded({"layers": min(most, layers_for(layers, excess**2))})["layers"]
        try:
            deeper = attempts(settings.setup(terms, layers=layers), run)
        except SolverError:
            break
        helps = deeper.residuals[0] < 0.8 * run.residuals[0]
        run = min(run, deeper, key=lambda run: run.residuals[0])
        if not helps:
            break
    return run
