"""One evolution of a batch, with what its measurements and gradients need of it."""

import copy
import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._runtime import interrupts, progress
from ..._runtime.checks import Array
from ...backends.base import Backend
from ...errors import SolverError, warn
from ...storage.journal import Journal
from ..integrators import SAME_TIME
from .evolution import Evolution, Trajectory, evolve, totals, trajectory
from .run_setup import Setup

T = TypeVar("T")
StateMaker = Callable[[Setup, Array, Trajectory], Any]
_LEAST_LOAD = 2e-3  # Below this share of a backend's limit, the growth of its work says little.
_QUICKER = (
    "Fewer layers or a lower β take less. Ctrl-C gives the warmer state so far, and checkpoint=... "
    "keeps the work."
)


def energy_unit(time: float) -> float:
    """What H is multiplied by, so that it evolves to the time ½ and no number has a unit."""
    return 2 * time or 1.0


class Run:
    """Evolves each row of ``coeffs`` to ``time``. ``title`` and ``show`` are for its progress bar.

    ``state_of`` makes a state from a set-up, the coefficients and a path. It is ``None`` where
    a row is no state of its own.

    Attributes:
        setup: On the backend that was calibrated for this run.
        end: The ``time`` that was asked for.
        unit: The factor on H that makes the time ½. The following are in terms of ``unit`` H.
        time: The time that was evolved for.
        directions: The rows of coefficients to differentiate along, if any.
        evolution: The steps.
        angles: Where each row has ended.
    """

    def __init__(
        self,
        state_of: StateMaker | None,
        setup: Setup,
        coeffs: Array,
        time: float,
        directions: Array | None = None,
        journal: Journal | None = None,
        title: str = "",
        show: bool | None = False,
    ) -> None:
        self._state_of = state_of
        self.unit = unit = energy_unit(time)
        self._coeffs, self.end, self.time = coeffs, time, time / unit
        self.directions = None if directions is None else unit * directions
        self.setup = setup.on(setup.backend.start(unit * coeffs))
        self.evolution = self._evolve(journal, title, show)
        self.angles = setup.layout.program.angles(self.evolution.params)
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, measure: Callable[[], T]) -> T:
        """A result that the device is asked for only the first time."""
        if key not in self._kept:
            self._kept[key] = measure()
        return self._kept[key]

    def probs(self, wires: tuple[int, ...]) -> Array:
        """The distribution of some wires, for each row."""
        backend = self.setup.backend
        return self.once(("probs", wires), lambda: backend.probs(self.angles, wires)).value

    @functools.cached_property
    def totals(self) -> Array:
        """For each row at its end: the integrated residual, and the summed errors of its steps."""
        return totals(self.evolution)

    @functools.cached_property
    def path(self) -> Trajectory:
        """The trajectory of the first row."""
        return trajectory(self.evolution, self.end, self.unit)

    def until(self, time: float) -> "Run":
        """A run of one row as it stood at an earlier time, on which one of its steps has ended."""
        step_ends, slack = self.path.times[: len(self.evolution.steps)], SAME_TIME * self.end
        count = int(np.searchsorted(step_ends, time + slack, "right"))
        rest = time - step_ends[count - 1]
        earlier = copy.copy(self)
        earlier.end, earlier.time, earlier._kept = time, time / self.unit, {}  # noqa: SLF001
        if rest > slack:  # The state had stopped moving by then.
            earlier.evolution = self.evolution.until(count, rest / self.unit)
            path = trajectory(earlier.evolution, time, self.unit)
        else:  # A slice of the whole path keeps a sweep linear in the number of its times.
            earlier.evolution = self.evolution.until(count, 0.0)
            path = replace(self.path.until(count), times=np.append(step_ends[: count - 1], time))
        residual = np.trapezoid(path.residuals, path.times)
        earlier.path, earlier.totals = path, np.array([[residual], [path.step_errors.sum()]])
        earlier.angles = self.setup.layout.program.angles(earlier.evolution.params)
        return earlier

    def read_by(self, backend: Backend) -> "Run":
        """This run with its results taken from another backend, without shots or derivatives."""
        other = copy.copy(self)
        other.setup, other.directions = self.setup.on(backend)._replace(shots=None), None
        other._kept = {}  # noqa: SLF001
        return other

    def state(self, row: int = 0) -> Any:
        """The state of one row."""
        assert self._state_of
        path = trajectory(self.evolution, self.end, self.unit, row) if row else self.path
        return self._state_of(self.setup, self._coeffs[row], path)

    def _evolve(self, journal: Journal | None, title: str, show: bool | None) -> Evolution:
        """An interrupt or a failure of a single run carries the state so far, as ``state``."""
        setup, forecast = self.setup, progress.Forecast(_QUICKER)
        bar, growth = progress.bar(title, show), _GrowthOfWork(2 * self.end)
        seen: list[Evolution] = []

        def watch(evolution: Evolution, share: float) -> None:
            seen[:] = [evolution]
            bar.update(share - forecast.done)
            progress.report(share)
            forecast.finish(share - forecast.done)
            if load := setup.backend.evolver.load:
                growth.note(share, load)
            else:
                forecast.warn_if_long("This evolution", 1 - share)

        run = (setup.flow, setup.stepping, setup.layout.initial, self.unit * self._coeffs)
        keep = self.directions is not None
        try:
            with bar, run[0].evolver.session(), interrupts.exposed():
                return evolve(*run, self.time, keep_stages=keep, journal=journal, watch=watch)
        except (KeyboardInterrupt, SolverError) as error:
            if seen and len(self._coeffs) == 1 and self._state_of:
                path = trajectory(seen[0], None, self.unit)
                vars(error)["state"] = state = self._state_of(
                    setup._replace(promise=None), self._coeffs[0], path
                )
                where = (
                    f"t = {path.times[-1]:.3g}" if setup.is_real_time else f"β = {state.beta:.3g}"
                )
                error.add_note(f"Its attribute state is the state at {where}.")
            raise


class _GrowthOfWork:
    """Warns once if an evolution to ``beta`` will outgrow its backend's limit on work."""

    def __init__(self, beta: float) -> None:
        self._beta, self._has_warned, self._before = beta, False, (0.0, 0.0)

    def note(self, share: float, load: float) -> None:
        """This share of the time is done, with the backend at ``load`` times its limit."""
        earlier_share, earlier_load = self._before
        if self._has_warned or share <= earlier_share:
            return
        self._before = share, load
        if not earlier_share or load <= max(earlier_load, _LEAST_LOAD):
            return
        # The work grows as β to this power.
        power = math.log(load / earlier_load) / math.log(share / earlier_share)
        if math.log(load) > power * math.log(share):
            self._has_warned = True
            warn(
                "This evolution may not finish: its Pauli sums grow so fast that they would "
                f"explode near β = {self._beta * share * load ** (-1 / power):.2g}. Use a β "
                "below that."
            )
