"""Evolve again with a deeper circuit, where the first was too shallow."""

from collections.abc import Callable

from ....errors import SolverError
from ....terms import Terms
from ..batch import EvolvedBatch
from ..settings import Settings
from ..setup import Setup


def deepened(
    run: EvolvedBatch, settings: Settings, terms: Terms, evolved: Callable[[Setup], EvolvedBatch]
) -> EvolvedBatch:
    """Double the layers while the residual is high, that helps, and the problem stays small."""
    limits, layers, n = settings.defaults, settings.resolved()["layers"], len(terms.wires)
    while layers < limits.most_layers and run.residuals[0] > limits.residual_goal * n:
        layers, count = 2 * layers, 2 * run.params.size
        if count > limits.most_params or count**2 << 2 * n > limits.most_work:
            break
        setup = settings.setup(terms, layers=layers)
        try:
            deeper = evolved(setup)
        except SolverError:
            break
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["state"], interrupt.__notes__ = (
                run.state(),
                ["Its attribute state is the last finished state."],
            )
            raise
        helps = deeper.residuals[0] < 0.8 * run.residuals[0]
        run = min(run, deeper, key=lambda run: run.residuals[0])
        if not helps:
            break
    return run
