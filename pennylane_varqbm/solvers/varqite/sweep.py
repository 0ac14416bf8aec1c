"""One evolution that gives a state at each of several times."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._checkpoints.journal import Journal
from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.progress import Bar
from ..base import Quality
from ..integrators import SAME_TIME
from .batch import EvolvedBatch
from .diagnostics.quality import assess
from .evolution import Evolution
from .run import Run
from .setup import Setup
from .state import VariationalState
from .trajectory import Trajectory, trajectory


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
        self._coeffs, self._earlier_times = coeffs, times[:-1].tolist()

    def quality(self) -> Quality:
        return self._worst

    def states(self) -> list[VariationalState]:
        """The state at each time."""
        earlier = [VariationalState(self._setup, self._coeffs, path) for _, path in self._earlier]
        return [*earlier, self.state()]

    @functools.cached_property
    def _worst(self) -> Quality:
        """Each state of a long chain takes a reference of its own, so the threads share them."""
        jobs: list[Callable[[], Quality]] = [
            super().quality,
            *(functools.partial(self._quality_at, *own) for own in self._earlier),
        ]
        with threads.team(self._setup.backend.truncates):
            return Quality.worst(threads.share(lambda job: job(), jobs))

    def _quality_at(self, evolution: Evolution, path: Trajectory) -> Quality:
        residual = np.trapezoid(path.residuals, path.times)
        totals = np.array([[residual], [path.step_errors.sum()]])
        return assess(self._setup, evolution, float(path.times[-1]) / self.run.unit, *totals)

    @functools.cached_property
    def _earlier(self) -> list[tuple[Evolution, Trajectory]]:
        """The run as it stood at each time before the last. All are cut from one trajectory."""
        if not self._earlier_times:
            return []
        run, parts = self.run, []
        whole, steps = trajectory(run.evolution, run.end, run.unit), len(run.evolution.steps)
        for time in self._earlier_times:
            count = int(np.searchsorted(whole.times[:steps], time + SAME_TIME * run.end, "right"))
            if count == steps and run.evolution.rests[0]:  # The state had come to rest by then.
                rest = max(0.0, time - whole.times[count - 1]) / run.unit
                evolution = run.evolution.until(count, rest)
                parts.append((evolution, trajectory(evolution, time, run.unit)))
            else:
                path = replace(whole.until(count), times=np.append(whole.times[: count - 1], time))
                parts.append((run.evolution.until(count, 0.0), path))
        return parts
