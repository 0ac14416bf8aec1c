"""One evolution of a batch, with what its readings and gradients need of it."""

import copy
import math
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..._runtime import interrupts
from ..._runtime.checks import Array
from ..._runtime.progress import Bar
from ...errors import SolverError, warn
from ...storage.journal import Journal
from ..integrators import SAME_TIME
from .evolution import Evolution, evolve, trajectory
from .run_setup import Setup
from .state import VariationalState

T = TypeVar("T")
_LONG = 3600.0  # Seconds.
_SETTLED = 60.0  # Seconds after which compiling no longer distorts the pace.
_LEAST_LOAD = 2e-3  # Below this share of a backend's limit, the growth of its work says little.


def energy_unit(time: float) -> float:
    """What H is multiplied by, so that it evolves to the time ½ and no number has a unit."""
    return 2 * time or 1.0


class Run:
    """Evolves each row of ``coeffs`` to ``time``.

    Attributes:
        setup: On the backend that was calibrated for this run.
        end: The ``time`` that was asked for.
        unit: See :func:`energy_unit`. The following are in terms of ``unit`` H.
        time: The time that was evolved for.
        directions: The rows of coefficients to differentiate along, if any.
        evolution: The steps.
        angles: Where each row has ended.
        truncation: The largest error from truncation in the probabilities that were read.
    """

    def __init__(
        self,
        setup: Setup,
        coeffs: Array,
        time: float,
        directions: Array | None = None,
        journal: Journal | None = None,
        bar: Bar | None = None,
    ) -> None:
        self.unit = unit = energy_unit(time)
        self._coeffs, self.end, self.time = coeffs, time, time / unit
        self.directions = None if directions is None else unit * directions
        self.setup = setup.on(setup.backend.start(unit * coeffs))
        self.evolution = self._evolve(journal, bar or Bar("", False))
        self.angles = setup.layout.program.angles(self.evolution.params)
        self.truncation = 0.0
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, measure: Callable[[], T]) -> T:
        """A result that the device is asked for only the first time."""
        if key not in self._kept:
            self._kept[key] = measure()
        return self._kept[key]

    def probs(self, wires: tuple[int, ...]) -> Array:
        """The distribution of some wires, for each row."""
        backend = self.setup.backend
        found = self.once(("probs", wires), lambda: backend.probs(self.angles, wires))
        self.truncation = max(self.truncation, found.truncation)
        return found.value

    def until(self, time: float) -> "Run":
        """A run of one row as it stood at an earlier time, on which one of its steps has ended."""
        sizes = np.concatenate([step.size for step in self.evolution.steps])
        reached, other = self.unit * sizes.cumsum(), copy.copy(self)
        count = int(np.searchsorted(reached, time + SAME_TIME * self.end, "right"))
        rest = time - reached[count - 1]  # The state may have come to rest before.
        vars(other).update(end=time, time=time / self.unit, _kept={})
        other.evolution = self.evolution.until(
            count, rest / self.unit * (rest > SAME_TIME * self.end)
        )
        other.angles = self.setup.layout.program.angles(other.evolution.params)
        return other

    def state(self, row: int = 0) -> VariationalState:
        """The state of one row."""
        path = trajectory(self.evolution, self.end, self.unit, row)
        return VariationalState(self.setup, self._coeffs[row], path)

    def _evolve(self, journal: Journal | None, bar: Bar) -> Evolution:
        """An interrupt or a failure of a single run carries the state so far, as ``state``."""
        setup, outlook = self.setup, Outlook(2 * self.end)
        seen: list[Evolution] = []

        def watch(evolution: Evolution, share: float) -> None:
            seen[:] = [evolution]
            bar(share)
            outlook(share, setup.backend.evolver.load)

        run = (setup.flow, setup.stepping, setup.layout.initial, self.unit * self._coeffs)
        keep = self.directions is not None
        try:
            with bar, setup.backend.session(), interrupts.exposed():
                return evolve(*run, self.time, keep_stages=keep, journal=journal, watch=watch)
        except (KeyboardInterrupt, SolverError) as error:
            if seen and len(self._coeffs) == 1:
                path = trajectory(seen[0], None, self.unit)
                vars(error)["state"] = state = VariationalState(setup, self._coeffs[0], path)
                error.add_note(f"Its attribute state is the state at β = {state.beta:.3g}.")
            raise


class Outlook:
    """Follows one evolution to ``beta``, and says once if it will not finish or will take long."""

    def __init__(self, beta: float) -> None:
        self._beta, self._began, self._has_warned = beta, time.monotonic(), False
        self._before = 0.0, 0.0

    def __call__(self, share: float, load: float) -> None:
        """Note that this share is done, with the backend at this share of its limit on work."""
        if self._has_warned or share <= self._before[0]:
            return
        earlier_share, earlier_load = self._before
        self._before = share, load
        spent = time.monotonic() - self._began
        if earlier_share and earlier_load and load > max(earlier_load, _LEAST_LOAD):
            # The work grows as β to this power.
            power = math.log(load / earlier_load) / math.log(share / earlier_share)
            if math.log(load) > power * math.log(share):
                self._warn(
                    f"This evolution may not finish: its Pauli sums grow so fast that they would "
                    f"explode near β = {self._beta * share * load ** (-1 / power):.2g}. Use a β "
                    "below that."
                )
        elif not load and spent > _SETTLED and spent / share > _LONG:
            self._warn(
                f"This evolution may take {spent / share / 3600:.1f} hours. Fewer layers or a "
                "lower β take less. Ctrl-C gives the warmer state so far, and checkpoint=... keeps "
                "the work."
            )

    def _warn(self, message: str) -> None:
        self._has_warned = True
        warn(message)
