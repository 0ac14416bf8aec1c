"""Evolve again with a deeper circuit, where the first was too shallow."""

import math

from ....errors import SolverError
from ....terms import Terms
from ..settings import Settings
from .attempts import Attempts, B, layers_for


def deepened(run: B, settings: Settings, terms: Terms, attempts: Attempts[B]) -> B:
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
