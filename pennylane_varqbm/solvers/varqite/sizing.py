"""The evolutions of ``gibbs``, ``sweep`` and ``evolve``: one for each rung that the states need."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.progress import Forecast
from ...ansatz.program import two_qubit_gates
from ...errors import SolverError
from ...operators.sector import Sector
from ...storage.journal import Journal
from ..accuracy.cures import CircuitSettings, cure_of_real_time
from ..accuracy.findings import Finding
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Tolerances
from ..accuracy.verdict import enforce
from ..reference import DENSE
from .ladder import Ladder, Rung
from .referee import Extent
from .run import Run
from .run_setup import Cost, Setup
from .state import VariationalState

_QUICKER = (
    "A higher infidelity or a lower β takes less. Ctrl-C gives the best state so far, and "
    "checkpoint=... keeps the work."
)


class Sweep(NamedTuple):
    """One Hamiltonian, to be evolved through ascending ``times``. ``show`` is for the bar."""

    coeffs: Array
    times: Array
    sector: Sector | None
    show: bool | None

    def states(
        self, setup: Setup, journal: Journal | None = None, title: str = "Evolving"
    ) -> list[VariationalState]:
        """The state at each time, from one evolution."""
        setup, end = setup.within(self.sector).landing_on(self.times), float(self.times[-1])
        run = Run(VariationalState, setup, self.coeffs[None], end, None, journal, title, self.show)
        return [*(run.until(time).state() for time in self.times[:-1].tolist()), run.state()]

    def climbed(
        self,
        ladder: Ladder[Any],
        setup_of: Callable[[Rung], Setup],
        journal: Journal | None = None,
        extent: Extent = Extent.ALL,
    ) -> Attempt[Rung]:
        """The first rung at which all states are within the table, or the best, with its states.

        A checkpoint keeps each further rung, and a resumed run takes those.
        """
        forecast = Forecast(_QUICKER)
        finished: list[tuple[Finding, list[VariationalState]]] = []
        if not ladder.settings.is_promised:
            extent = Extent.FIDELITY

        def attempt(rung: Rung) -> tuple[Finding, list[VariationalState]]:
            size, title = (setup := setup_of(rung)).layout.initial.size, "Evolving"
            if finished:
                title = f"Attempt {len(finished) + 1}, {size:,} parameters"
                forecast.warn_if_long(f"The next attempt has {size:,} parameters, and", size**2)
            try:
                states = self.states(setup, journal, title)
                finished.append((worst_of(states, extent), states))
            except KeyboardInterrupt as interrupt:
                if finished:
                    best = min(finished, key=lambda pair: pair[0].excess)[1][-1]
                    vars(interrupt)["state"] = best.without_promise()
                    interrupt.__notes__ = ["Its attribute state is the best finished state."]
                raise
            forecast.finish(size**2)
            return finished[-1]

        def finer(attempts: list[Attempt[Rung]]) -> Rung | None:
            if journal is None:
                return ladder.finer(attempts)
            receipt = journal.receipt(f"attempt {len(attempts) + 1}", once=True)
            if receipt.get("choice") is None and (rung := ladder.finer(attempts)):
                if journal.upcoming() is None:
                    receipt.put("choice", rung._asdict())
                return rung
            return receipt.get("choice") and ladder.recorded(receipt.get("choice"))

        start = ladder.start_of_whole(2 * self.times[-1] * self.coeffs)
        best = refine(start if extent is Extent.ALL else ladder.first, attempt, finer)
        if best.finding.quantity == "heat_capacity" and best.finding.excess > 1:
            return best._replace(finding=worst_of(best.result, Extent.ALL_BUT_HEAT))
        return best

    def sized(self, ladder: Ladder[Any]) -> Rung:
        """The rung that a device is to run, as the kernel finds it. Nothing is bought for that.

        Raises:
            SolverError: If the table was promised, and no rung is within it.
        """
        if not ladder.climbs:
            return ladder.first
        setup_of = functools.partial(ladder.setup, is_classical=True)
        best = self.climbed(
            ladder, setup_of, extent=Extent.FIDELITY if ladder.settings.shots else Extent.ALL
        )
        if ladder.settings.is_promised:
            judge(best, ladder.settings)
        return best.rung

    def try_without_shots(self, ladder: Ladder[Any]) -> None:
        """Refuse a circuit that was left open, if it is too poor for shots even without noise."""
        given, chosen = ladder.settings, ladder.settings.resolved(ladder.terms)
        limit = float(Tolerances(Column.SHOTS, len(ladder.terms.wires)).allowed("infidelity"))
        same = {name: chosen[name] for name in ("steps", "integrator", "regularization")}
        plain = ladder.classical.settings.changed(**same, refine=True)
        trial = Ladder(plain, ladder.terms)

        def setup_of(rung: Rung) -> Setup:
            return trial.setup(rung)._replace(infidelity=limit, promise=None)

        first = self.states(setup_of(trial.first))
        if (finding := worst_of(first, Extent.FIDELITY)).excess <= 1:
            return
        best = self.climbed(trial, setup_of, extent=Extent.FIDELITY)
        cure = (
            "No depth within reach mends that. Use a lower β, or more shots, which weaken the "
            "regulariser."
        )
        if best.finding.excess <= 1:
            named: dict[str, Any] = {"layers": best.rung.layers}
            if best.rung.steps != trial.first.steps:
                named |= {"steps": best.rung.steps, "integrator": chosen["integrator"]}
            setup = given.changed(**named, refine=None).setup(ladder.terms).landing_on(self.times)
            cost = Cost(setup, float(self.times[-1])).evolution()
            price = f"{cost.circuits:,} circuits in {cost.jobs:,} jobs to evolve"
            if not cost.circuits:
                price = f"{two_qubit_gates(setup.layout.program.gates):,} CNOTs in each circuit"
            written = ", ".join(f"{name}={value!r}" for name, value in named.items())
            cure = f"With {written} it is {best.finding.error:.1g}, which takes {price}."
        error = SolverError(
            f"Even without noise, this circuit's 1 - fidelity with the exact state at β = "
            f"{finding.beta:.3g} is {finding.error:.2g}, and {limit:g} is allowed. Nothing was run "
            f"on the device. {cure} To run it as it is, pass refine=False."
        )
        error.state = _worst_state(best)
        raise error


def worst_of(states: list[VariationalState], extent: Extent) -> Finding:
    """Each state of a long chain takes a reference of its own, so the threads share them."""
    with threads.team(len(states) > 1 and len(states[0].wires) > DENSE):
        return Finding.worst(threads.share(lambda state: state.judged(extent)[0], states))


def cure_for(settings: Any) -> Callable[[Finding], str]:
    """What a user of these settings can do about a finding."""
    if settings._IS_REAL_TIME:  # noqa: SLF001
        return cure_of_real_time
    kind = settings.truncates, bool(settings.shots), settings.family is not None
    held = (name for name in ("cutoff", "regularization") if getattr(settings, name) is not None)
    kept = () if settings.refine else tuple(held)
    return CircuitSettings(settings.keeps_promise, *kind, kept).cure


def judge(best: Attempt[Rung], settings: Any) -> None:
    """Warn of the states of a sweep if they are outside the table, or refuse them."""
    if best.finding.excess > 1:
        enforce(best.finding, cure_for(settings), settings.keeps_promise, _worst_state(best))


def _worst_state(best: Attempt[Rung]) -> VariationalState:
    state = min(best.result, key=lambda state: abs(state.beta - best.finding.beta))
    return state.without_promise()
