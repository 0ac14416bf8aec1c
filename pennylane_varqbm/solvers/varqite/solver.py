"""The public solver."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...backends.choice import chosen_method
from ...operators.conservation import read_particles, shifted
from ...operators.effects import Effects
from ...operators.hamiltonian import read_hamiltonian
from ...operators.terms import Terms
from ...storage.files import FilePath
from ..accuracy.refine import Attempt
from ..accuracy.table import PLAIN
from ..accuracy.verdict import enforce
from ..base import SOLVERS, Likelihood, Prepared, Quality, Scale, Sensitivity, Solver, read_betas
from ..exact import Exact
from ..matrix_product.potentials import with_potentials
from ..prepared import OutcomeLikelihood
from ..reference import reference_batch, reference_solver
from .batch import CircuitLikelihood, EvolvedBatch, batch_cost, expval_cost
from .evolving import Evolving
from .gradients.choice import THERMOFIELD, gradient_for
from .ladder import Ladder
from .referee import Extent
from .refined import RefinedBatch, RefinedCircuitLikelihood
from .run import Run
from .run_setup import Cost, Setup
from .settings import read_settings, solver_spec
from .sizing import cure_for
from .state import VariationalState

_QUICK_WORK = 1 << 26  # Parameters squared times amplitudes.


class VarQITE(Evolving, Solver):
    """Variational imaginary time evolution by McLachlan's principle, A ω̇ = C.

    If you name no ``ansatz``, ``layers`` or ``steps``, it refines its circuit until each result is
    within :doc:`the table </accuracy>`, or else raises a :class:`SolverError`. A circuit that you
    name runs as it is, and a result outside the table then gets an :class:`AccuracyWarning`.

    A solver is immutable; ``dataclasses.replace`` makes a changed copy.

    Args:
        ansatz: An :class:`Ansatz`, or the name of a family: ``"compact"`` has few rotations,
            ``"shallow"`` orders them for a chip, ``"staircase"`` suits ``method="mps"``, and
            ``"commutator"`` is the most accurate. :doc:`Their page </circuits>` lists all.
        steps: A fixed number of steps. By default they are adaptive, or with shots 5, and 2 for
            ``"compact"``.
        integrator: ``"euler"``, ``"heun"``, ``"rk23"`` or ``"rk4"``. The default is Euler if
            ``steps`` is given, Heun for the 5 steps with shots, and else RK23.
        regularization: The default is ``DiagonalShift()``, or ``Tikhonov(0.3 / shots)`` with shots.
        device: The PennyLane device that runs every circuit, or ``None`` for the built-in kernel.
        shots: Shots for each circuit. By default the device's own.
        method: ``"state"`` reads state vectors, ``"hadamard"`` runs Hadamard tests on one more
            wire, and ``"overlap"`` needs no such wire. ``"auto"`` takes the first that can run.
            ``"mps"`` suits any long chain, and ``"propagation"`` hot or Ising-like systems of
            any shape. With a ``device``, these two and ``"kernel"`` compute A and C classically,
            and the device measures the rest.
        gradient: ``"analytic"``, ``"finite-diff"`` or ``"thermofield"``. ``"auto"`` takes the last
            with shots where it applies, and else the one of the others with fewer circuits.
        readout_mitigation: Calibrate each wire's readout, with two circuits, and correct for it.
        seed: Makes shot noise repeat on PennyLane's simulators.
        layers: The depth of a family, by default of the plain one. A family that you name has 2,
            or 1 with shots, for ``"compact"`` and ``"shallow"``, and in a staircase for terms
            beyond nearest neighbours.
        tolerance: The error allowed in one adaptive step, as a distance between states. With
            ``method="mps"`` it holds for each 8 wires.
        max_steps: The most adaptive steps to try.
        max_circuits: Refuse, before it starts, a preparation, gradient or fit that may take more.
            Where the device only measures, it covers all measurements of one call's states.
        transform: A PennyLane transform, or a list of them, to apply to every circuit.
        n_jobs: joblib workers for finite differences.
        infidelity: The 1 - F to reach. It moves the whole table. A family that you name is
            deepened for it, unless you name its layers too.
        cutoff: For ``method="propagation"``, the least coefficient of a new Pauli word.
        max_qpu_seconds: As ``max_circuits``, for the estimated time that IBM bills.
        refine: ``True`` takes the settings that you name as the first to try, and promises the
            table. ``False`` never refines, and only warns.

    Raises:
        ValueError: If a setting is out of range, or settings do not go together.

    Example:
        >>> state = vq.VarQITE().gibbs({"ZZ": 1.0, "ZI": -0.2, "IX": 0.3}, beta=1.0)
        >>> state.fidelity() > 0.9999
        True
    """

    evolves = True

    def gibbs(
        self,
        hamiltonian: Any,
        beta: float = 1.0,
        wires: Any = None,
        *,
        particles: Any = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> VariationalState:
        """Prepare exp(-βH) / Z by evolving Bell pairs to τ = β / 2.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires, with any idle ones.
            particles: A fixed number of ones, or a dict with one for each group of wires. The
                results are post-selected on the ancillas.
            checkpoint: A file that records each step, and where the device only measures each
                measurement. The same call resumes from it.
            progress: Show a bar. By default a long run shows one in terminals and notebooks.

        Returns:
            A :class:`VariationalState`.

        Raises:
            ValueError: If the Hamiltonian is not Hermitian or does not fit the ansatz.
            SolverError: If the evolution cannot finish, or cannot reach the accuracy that was
                promised. Its attribute ``state`` is the best state.
            BudgetError: If it may take more than ``max_circuits``.
            MemoryError: If it would not fit into memory.
            KeyboardInterrupt: After Ctrl-C. Its attribute ``state`` is the state so far.

        Example:
            >>> vq.VarQITE().gibbs(qp.Z(0), beta=1.0).probs().round(2)
            array([0.12, 0.88])
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        times = np.array([checks.number(beta, "beta") / 2])
        sector = read_particles(particles, terms, coeffs)
        return self._solve(terms, coeffs, times, True, checkpoint, progress, sector)[0]

    def sweep(
        self,
        hamiltonian: Any,
        betas: Any,
        wires: Any = None,
        *,
        particles: Any = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> list[VariationalState]:
        """The Gibbs state at each β, from one evolution whose steps land on all of them.

        All states share one circuit. Fixed ``steps`` are those to the highest
        β, shortened where they would pass another. With ``particles``, each β has its own chemical
        potential, and so its own evolution.

        The states come in the order of ``betas``. The other arguments are those of :meth:`gibbs`.

        Example:
            >>> [round(state.energy, 2) for state in vq.VarQITE().sweep(qp.Z(0), [0.5, 1.0])]
            [-0.46, -0.76]
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        times, places = np.unique(read_betas(betas) / 2, return_inverse=True)
        sector = read_particles(particles, terms, coeffs)
        if sector and len(times) > 1 and (checkpoint or self.max_circuits or self.max_qpu_seconds):
            raise ValueError(
                "With particles each β is a run of its own, and a checkpoint or a budget covers "
                "one run. Call gibbs for each β."
            )
        states = [
            state
            for run_times in (np.split(times, len(times)) if sector else [times])
            for state in self._solve(terms, coeffs, run_times, True, checkpoint, progress, sector)
        ]
        return [states[place] for place in places]

    def resources(
        self,
        hamiltonian: Any,
        beta: Any = 1.0,
        wires: Any = None,
        *,
        gradient: bool = False,
        tomography: bool = False,
        particles: Any = None,
    ) -> Resources:
        """What ``gibbs`` will run: exactly with fixed steps, and at most with adaptive ones.

        With ``gradient``, what one loss with its gradient will run for a model of these terms.
        With ``tomography``, the state's ``density_matrix`` or ``fidelity`` is included. Where the
        device only measures, the bill is otherwise that of each state's ``energy``.

        ``beta`` may list those of a :meth:`sweep`, and ``particles`` is as there. Nothing runs on
        the device. Where the solver chooses the circuit, the kernel first sizes it.

        Example:
            >>> solver = vq.VarQITE(device=qp.device("default.qubit"), shots=1000)
            >>> solver.resources(qp.Z(0)).jobs
            11
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        if gradient or not np.ndim(beta):
            beta = checks.number(beta, "beta")
        times = np.unique(read_betas(np.atleast_1d(beta))) / 2
        sector = read_particles(particles, terms, coeffs)
        if gradient and sector:
            raise ValueError("No device trains with particles. Leave out that, or gradient.")
        if gradient:
            return self.cost(terms, beta, terms.positions(None), len(terms.words), 1, 1)
        evolutions = np.split(times, len(times)) if sector else [times]
        costs = (
            self._price(terms, coeffs, run_times, sector, tomography) for run_times in evolutions
        )
        return sum(costs, Resources())

    @property
    def trains_in_sectors(self) -> bool:
        return self.device is None and not self.truncates

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> RefinedBatch:
        if sector := terms.sector:
            sectors = (with_potentials(sector, terms, row, beta) for row in coeffs)
            coeffs = np.array(
                [shifted(s, terms, row)[1] for s, row in zip(sectors, coeffs, strict=True)]
            )
        return RefinedBatch(Ladder(self, terms), coeffs, beta, directions)

    def refine_for(
        self,
        prepared: Prepared,
        quantity: str,
        reading: Callable[[Prepared], Array],
        scale: Scale = PLAIN,
    ) -> None:
        assert isinstance(prepared, RefinedBatch)
        prepared.refine_for(quantity, lambda states, _: reading(states), scale)

    def checked_pullback(
        self,
        prepared: Prepared,
        pullback: Callable[[Prepared, Array], Array],
        cotangent: Array,
        size: Array,
    ) -> Array:
        assert isinstance(prepared, RefinedBatch)
        gradient, quality = prepared.checked_gradient(
            lambda states, rows: pullback(states, cotangent[rows]), size
        )
        self.warn_if_poor(quality)
        return gradient

    def for_training(self) -> Self:
        other = copy.copy(self)
        object.__setattr__(other, "is_training", True)
        return other

    def starting_at(self, terms: Terms, quality: Quality) -> Self:
        ladder = Ladder(self, terms)
        return ladder.at(ladder.from_numbers(quality.rung)).changed(refine=True)

    @property
    def refines_fits(self) -> bool:
        return self.keeps_promise

    def chosen(self, terms: Terms) -> dict[str, Any]:
        found = self.resolved(terms)
        return {
            **{name: found[name] for name in ("layers", "steps", "tolerance")},
            "ansatz": str(self.circuit),
            "regularization": repr(found["regularization"]),
            "cutoff": self.execution.option("cutoff") if self.described_method.options else None,
        }

    def finer(self, terms: Terms, attempts: list[Attempt[Self]]) -> Self | None:
        ladder = Ladder(attempts[0].rung, terms)
        rung = ladder.finer(
            [Attempt(Ladder(a.rung, terms).first, a.finding, a.result) for a in attempts]
        )
        return rung and ladder.at(rung).changed(refine=True)

    def is_quick(self, terms: Terms) -> bool:
        return self.setup(terms).layout.initial.size ** 2 << 2 * len(terms.wires) <= _QUICK_WORK

    def likelihood_in(
        self, prepared: Prepared, effects: Effects, directions: Array | None
    ) -> Likelihood:
        assert isinstance(prepared, RefinedBatch)
        has_distribution = effects.is_diagonal and not self.reads_rows

        def in_states(states: EvolvedBatch) -> Likelihood:
            if has_distribution:
                return OutcomeLikelihood(states, effects, self.shots)
            return CircuitLikelihood(states, effects)

        if has_distribution:
            self.refine_for(prepared, "distribution", lambda states: states.probs(effects.wires))
        else:
            prepared.refine_whole(Extent.FIDELITY)
        return RefinedCircuitLikelihood(prepared, effects, in_states, self.warn_if_poor)

    @property
    def shares_sweeps(self) -> bool:
        """Fixed steps suit only one β."""
        return not (self.infidelity or self.resolved()["steps"])

    def prepare_sweep(
        self, terms: Terms, coeffs: Array, betas: list[float], directions: Array | None
    ) -> list[Prepared]:
        if terms.sector:  # Each β has its own chemical potentials.
            return super().prepare_sweep(terms, coeffs, betas, directions)
        times, ladder, runs = np.array(betas) / 2, Ladder(self, terms), {}

        def until(time: float, setup: Setup) -> Run:
            if id(setup) not in runs:  # The ladder keeps each rung's set-up.
                landing = setup.landing_on(times)
                runs[id(setup)] = Run(
                    VariationalState, landing, coeffs[None], times[-1], directions
                )
            return runs[id(setup)].until(time)

        return [
            RefinedBatch(ladder, coeffs[None], beta, directions, functools.partial(until, beta / 2))
            for beta in betas
        ]

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        found = super().sensitivity(terms, coeffs, beta, wires, directions)
        if (exact := reference_batch(terms, coeffs[None], beta, None, is_dense=False)) is None:
            return found
        (wanted,) = exact.expval(terms.words) if wires is None else exact.probs(wires)
        return found._replace(bias=found.means - wanted)

    def reference(self, terms: Terms) -> Solver | None:
        return reference_solver(terms)

    def cost(
        self,
        terms: Terms,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: int,
        order: int,
        rows: int,
    ) -> Resources:
        return batch_cost(Cost(self.setup(terms), beta / 2, rows), wires, directions, order)

    def expval_cost(
        self,
        terms: Terms,
        beta: float,
        words: tuple[str, ...],
        directions: int,
        passes: int,
        rows: int,
    ) -> Resources:
        return expval_cost(Cost(self.setup(terms), beta / 2, rows), words, directions, passes)

    def has_curvature(self, terms: Terms) -> bool:
        return not THERMOFIELD.obstacle(self.setup(terms))

    def guide(self, terms: Terms) -> Solver | None:
        """An exact state costs little beside a whole purification, so that guides the kernel."""
        return self.reference(terms) if self.truncates or self.shots else Exact()

    def warn_if_poor(self, quality: Quality) -> None:
        enforce(quality.finding, cure_for(self), self.keeps_promise, quality.state)

    def identity(self, terms: Terms) -> Any:
        return self.describe(self.setup(terms))

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        setup = self.setup(terms)
        return (
            self.resolved(terms)
            | self.chosen(terms)
            | {
                "solver": type(self).__name__,
                "gradient": None
                if wires is None
                else gradient_for(setup, beta / 2, wires, directions),
                "method": chosen_method(setup.layout, self.execution),
                "device": setup.provenance.device,
                **{
                    name: getattr(self, name)
                    for name in ("shots", "readout_mitigation", "infidelity")
                },
            }
        )

    def to_spec(self) -> dict[str, Any]:
        return solver_spec(self)

    @classmethod
    def from_spec(cls, spec: dict[str, Any], device: Any) -> Self:
        return read_settings(cls, spec, device)


SOLVERS["varqite"] = VarQITE
