"""What VarQITE and VarQRTE share: running an evolution, pricing it, and its A and C."""

# ruff: noqa: SLF001

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ..._runtime import checks, interrupts
from ..._runtime.checks import Array
from ..._runtime.resources import Budget, Resources
from ...backends.base import Task
from ...defaults import Defaults
from ...devices.account import Account
from ...operators.conservation import shifted
from ...operators.hamiltonian import read_hamiltonian
from ...operators.sector import Sector
from ...operators.terms import Terms
from ...storage.files import FilePath, locate
from ...storage.journal import Journal, opened
from ...storage.pickles import Pickled
from ..accuracy.refine import Attempt
from ..matrix_product.potentials import with_potentials
from ..reference import DENSE, advising
from .ladder import Ladder
from .referee import Extent
from .run_setup import Cost, Setup
from .settings import Settings
from .sizing import Sweep, judge, worst_of
from .state import VariationalState


class Evolving(Settings, Pickled):
    """Settings that can evolve a circuit."""

    _DESCRIBED = ("_defaults", "is_training")

    def evolve(
        self,
        hamiltonian: Any,
        time: float,
        wires: Any = None,
        *,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> VariationalState:
        """Evolve the ansatz's own start: by exp(-H time) in VarQITE, and exp(-iH time) in VarQRTE.

        The first leads to a ground state. The other arguments are as in ``VarQITE.gibbs``.

        Returns:
            A :class:`VariationalState`, whose ``trajectory`` and ``at`` give the earlier times.

        Example:
            >>> ansatz = vq.Ansatz(lambda params: qp.RY(params[0], 0), [1.0])
            >>> round(vq.VarQITE(ansatz).evolve(qp.Z(0), 4.0).energy, 2)
            -1.0
            >>> ansatz = vq.Ansatz(lambda params: qp.RX(params[0], 0), [0.0])
            >>> round(vq.VarQRTE(ansatz).evolve(qp.X(0), np.pi / 2).expval(qp.Z(0)), 2)
            -1.0
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        times = np.array([checks.number(time, "time")])
        return self._solve(terms, coeffs, times, False, checkpoint, progress)[0]

    def mclachlan(
        self, hamiltonian: Any, params: Any = None, wires: Any = None, *, stderr: bool = False
    ) -> tuple[Array, ...]:
        """A and C at ``params`` (by default the start): phase-corrected, not regularised.

        With ``stderr``, their standard errors follow.

        Example:
            >>> metric, force = vq.VarQITE("compact").mclachlan(qp.Z(0))
            >>> force.round(2)
            array([-0.5, -0.5])
        """
        setup, coeffs, angles = _point(self, hamiltonian, params, wires)
        backend = setup.backend
        self.check_budget(lambda: backend.cost("start") + backend.cost("system"))
        system = backend.start(coeffs).system(angles, coeffs).map(setup.flow.in_params)
        parts = [
            system.map(lambda got: np.asarray(got.metric)[0]),
            system.map(lambda got: got.force[0]),
        ]
        return (*(part.value for part in parts), *(part.stderr() for part in parts if stderr))

    def qnodes(self, hamiltonian: Any, wires: Any = None, *, gradient: bool = False) -> list[Any]:
        """The circuits that measure A and C, or with ``gradient`` their derivatives.

        Each is a QNode on the device that takes the ansatz's parameters and returns probabilities.
        """
        setup = _point(self, hamiltonian, None, wires)[0]
        if gradient and setup.is_real_time:
            raise ValueError("Real time has no circuits for derivatives. Leave out gradient.")
        task: Task = "pullback" if gradient else "system"
        return setup.backend.qnodes(task, setup.layout.program.angles)

    def check_budget(self, cost: Callable[[], Resources]) -> None:
        if any(budget := Budget(self.max_circuits, self.max_qpu_seconds)):
            steps = (
                "fewer steps" if self.resolved()["steps"] else "fixed steps or a lower max_steps"
            )
            budget.check(
                "run may take", cost(), f"use {steps}, a smaller ansatz or fewer iterations"
            )

    def _pickled_spec(self) -> dict[str, Any]:
        """The settings are public attributes. A resumed solver also has defaults of its own."""
        return {"defaults": self._defaults and vars(self._defaults), "training": self.is_training}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        defaults = spec["defaults"] and Defaults.from_spec(spec["defaults"])
        return {"_defaults": defaults, "is_training": spec["training"]}

    def _price(
        self, terms: Terms, coeffs: Array, times: Array, sector: Sector | None, tomography: bool
    ) -> Resources:
        """What :meth:`_solve` runs, with one measurement of each state."""
        words = terms.words
        if sector:
            sector = with_potentials(sector, terms, coeffs, 2 * times[-1])
            terms, coeffs = shifted(sector, terms, coeffs)
        setup = _any_setup(self, terms)
        if self.device is not None:
            ladder = Ladder(self, terms, setup.mixed_start)
            setup = ladder.setup(Sweep(coeffs, times, sector, None).sized(ladder))
        reader, reading = setup.within(sector).reader, Resources()
        if tomography:
            reading = reader.cost("density_matrix")
        elif reader.is_divided:
            reading = reader.cost("expval", words if sector else setup.layout.terms.words)
        return Cost(setup.landing_on(times), times[-1]).evolution() + reading * len(times)

    def _solve(
        self,
        terms: Terms,
        coeffs: Array,
        times: Array,
        gibbs: bool,
        checkpoint: FilePath | None,
        progress: bool | None,
        sector: Sector | None = None,
    ) -> list[VariationalState]:
        if sector:
            sector = with_potentials(sector, terms, coeffs, 2 * float(times[-1]))
            terms, coeffs = shifted(sector, terms, coeffs)
        with (
            advising(terms, self.truncates),
            interrupts.deferred(),
            interrupts.exposed(),
            opened(checkpoint, self.defaults) as journal,
        ):
            solver = self.with_defaults(journal.defaults) if journal else self
            ladder, sweep = Ladder(solver, terms, gibbs), Sweep(coeffs, times, sector, progress)
            if solver.device is None:
                if journal:
                    solver._claim(journal, solver.setup(terms, gibbs), coeffs, times)
                best = sweep.climbed(ladder, ladder.setup, journal)
            else:
                best = solver._on_device(ladder, sweep, journal, checkpoint)
        judge(best, solver)
        return best.result

    def _on_device(
        self, ladder: Ladder[Self], sweep: Sweep, journal: Journal | None, path: FilePath | None
    ) -> Attempt[Any]:
        """One evolution, of the circuit that the kernel has sized or tried."""
        terms, coeffs, times = ladder.terms, sweep.coeffs, sweep.times
        ladder.setup(ladder.first).within(sweep.sector)  # What cannot run is refused at once.
        can_try = self.truncates or len(terms.wires) <= DENSE
        if self.shots and self.is_promised and not ladder.climbs and can_try:
            sweep.try_without_shots(ladder)
        rung = sweep.sized(ladder)
        setup = ladder.setup(rung)
        self.check_budget(Cost(setup.landing_on(times), float(times[-1])).evolution)
        problem = (ladder.at(rung) if ladder.climbs else self)._claim(journal, setup, coeffs, times)
        if setup.backend.is_divided and path is not None:
            limits = self.max_circuits, self.max_qpu_seconds
            setup = setup._replace(account=Account(*limits, locate(path), problem))
        states = sweep.states(setup, journal)
        extent = Extent.ALL if self.shots and not ladder.climbs else Extent.FIDELITY
        return Attempt(rung, worst_of(states, extent), states)

    def _claim(
        self, journal: Journal | None, setup: Setup, coeffs: Array, times: Array
    ) -> dict[str, Any]:
        """The problem of a checkpoint, which is begun for it or checked against it."""
        if journal is None:
            return {}
        problem = {
            "kind": "evolution",
            "words": setup.layout.terms.words,
            "coeffs": coeffs.tolist(),
            "times": times.tolist(),
            "solver": self.describe(setup),
            **({"real_time": True} if setup.is_real_time else {}),
        }
        journal.claim(problem, setup=setup, layers=self.resolved()["layers"])
        return problem


def _any_setup(settings: Settings, terms: Terms) -> Setup:
    """The set-up of ``gibbs`` if the ansatz has room for ancillas, else that of ``evolve``."""
    try:
        return settings.setup(terms, not settings._IS_REAL_TIME)
    except ValueError:
        return settings.setup(terms, False)


def _point(
    settings: Settings, hamiltonian: Any, params: Any, wires: Any
) -> tuple[Setup, Array, Array]:
    """The set-up, and the coefficients and angles as batches of one.

    Parameters of a deepened circuit are known by their number.
    """
    terms, coeffs = read_hamiltonian(hamiltonian, wires)
    setup = _any_setup(settings, terms)
    flat = setup.layout.initial if params is None else checks.real_array(params, "params").ravel()
    ladder = Ladder(settings, terms, setup.mixed_start)
    if flat.size > setup.layout.initial.size and (rung := ladder.with_size(flat.size)):
        setup = ladder.setup(rung)
    flat = checks.vector(flat, setup.layout.initial.size, "params")
    return setup, coeffs[None], setup.layout.program.angles(flat[None])
