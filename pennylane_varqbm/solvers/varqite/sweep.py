"""One evolution that gives a state at each of several times."""

from ..._checkpoints.journal import Journal
from ..._runtime.checks import Array
from ..._runtime.progress import Bar
from ..base import Quality
from .batch import EvolvedBatch
from .run import Run
from .setup import Setup
from .state import VariationalState


class Sweep(EvolvedBatch):
    """Evolves one Hamiltonian through ascending ``times``. It is as good as its worst state."""

    def __init__(
        self,
        setup: Setup,
        coeffs: Array,
        times: Array,
        journal: Journal | None = None,
        bar: Bar | None = None,
    ) -> None:
        run = Run(setup.landing_on(times), coeffs[None], float(times[-1]), None, journal, bar)
        super().__init__(run)
        self._earlier = [EvolvedBatch(run.until(time)) for time in times[:-1].tolist()]

    def quality(self) -> Quality:
        return Quality.worst([super().quality(), *(part.quality() for part in self._earlier)])

    def states(self) -> list[VariationalState]:
        """The state at each time."""
        return [part.state() for part in (*self._earlier, self)]
