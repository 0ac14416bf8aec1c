"""The public solver."""

from collections.abc import Callable
from typing import Any

import pennylane as qp

from .. import checks
from ..backends.base import Resources
from ..backends.circuits.backend import Circuits
from ..backends.device import backend_name, device_name
from ..checks import Array
from ..errors import AccuracyWarning, BudgetError, warn
from ..files import FilePath
from ..hamiltonian import Terms, read_hamiltonian
from ..journal import Journal
from .base import Quality, Solver
from .resolved import Setup
from .run import POOR, Run
from .settings import Settings
from .variational import VariationalState

# On the kernel, gibbs doubles the default ansatz's layers while the residual is above _GOAL for
# each qubit, up to these layers, parameters, and multiplications in one evaluation.
_GOAL, _MOST_LAYERS, _MOST_PARAMS, _MOST_WORK = 0.0075, 8, 1000, 1 << 28


class VarQITE(Settings, Solver):
    """Variational imaginary time evolution by McLachlan's principle, A ω̇ = C.

    A solver is immutable; ``dataclasses.replace`` makes a changed copy.

    Args:
        ansatz: An :class:`Ansatz`. By default it is built from the Hamiltonian's terms.
        steps: A fixed number of steps. By default they are adaptive, or 5 with shots.
        integrator: ``"euler"``, ``"heun"``, ``"rk23"`` or ``"rk4"``. The default is Euler if
            ``steps`` is given, else Heun with shots and RK23 without.
        regularization: The default is ``DiagonalShift()``, or ``Tikhonov(0.3 / shots)`` with shots.
        device: The PennyLane device that runs every circuit, or ``None`` for the built-in kernel.
        shots: Shots for each circuit. By default the device's own.
        method: ``"state"`` reads state vectors, ``"hadamard"`` runs Hadamard tests on one more
            wire, and ``"overlap"`` needs no such wire. ``"auto"`` takes the first that can run.
        gradient: ``"analytic"``, ``"finite-diff"``, or ``"auto"`` for the one with fewer circuits.
        readout_mitigation: Calibrate each wire's readout, with two circuits, and correct for it.
        seed: Makes shot noise repeat on PennyLane's simulators.
        layers: The depth of the default ansatz: 2, or 1 with shots. If neither this nor ``steps``
            is set, ``gibbs`` on the kernel deepens a small ansatz until its residual is low.
        tolerance: The error allowed in one adaptive step, as a distance between states.
        max_steps: The most adaptive steps to try.
        max_circuits: Refuse, before it starts, a preparation, gradient or fit that may take more.
        transform: A PennyLane transform, or a list of them, to apply to every circuit.
        n_jobs: joblib workers for finite differences.

    Example:
        >>> state = vq.VarQITE().gibbs({"ZZ": 1.0, "ZI": -0.2, "IX": 0.3}, beta=1.0)
        >>> state.fidelity() > 0.9999
        True
    """

    def gibbs(
        self,
        hamiltonian: Any,
        beta: float = 1.0,
        wires: Any = None,
        *,
        checkpoint: FilePath | None = None,
    ) -> VariationalState:
        """Prepare exp(-βH) / Z by evolving Bell pairs to τ = β / 2.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires, with any idle ones.
            checkpoint: A file that records each step. The same call resumes from it.
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        return self._solve(terms, coeffs, checks.number(beta, "beta") / 2, True, checkpoint)

    def evolve(
        self,
        hamiltonian: Any,
        time: float,
        wires: Any = None,
        *,
        checkpoint: FilePath | None = None,
    ) -> VariationalState:
        """Apply exp(-H time) to the ansatz's own start, e.g. to reach a ground state."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        return self._solve(terms, coeffs, checks.number(time, "time"), False, checkpoint)

    def mclachlan(
        self, hamiltonian: Any, params: Any = None, wires: Any = None, *, stderr: bool = False
    ) -> tuple[Array, ...]:
        """A and C at ``params`` (by default the start): phase-corrected, not regularised.

        With ``stderr``, their standard errors follow.
        """
        setup, coeffs, angles = self._point(hamiltonian, params, wires)
        backend = setup.flow.backend
        self._afford(lambda: backend.cost("start") + backend.cost("system"))
        system = backend.start(coeffs).system(angles, coeffs).map(setup.flow.in_params)
        parts = [system.map(lambda got: got.metric[0]), system.map(lambda got: got.force[0])]
        return (*(part.value for part in parts), *(part.stderr() for part in parts if stderr))

    def qnodes(self, hamiltonian: Any, wires: Any = None, *, gradient: bool = False) -> list[Any]:
        """The circuits that measure A and C, or with ``gradient`` their derivatives.

        Each is a QNode on the device that takes the ansatz's parameters and returns probabilities.
        """
        setup = self._point(hamiltonian, None, wires)[0]
        backend, program = setup.flow.backend, setup.flow.program
        if not isinstance(backend, Circuits):
            raise ValueError("qnodes needs a device and shots, or method='hadamard' or 'overlap'.")

        def qnode(circuit: Any) -> Any:
            def function(params: Any) -> Any:
                angles = program.angles(qp.math.reshape(params, (-1,)))
                for gate in circuit.gates(backend.program):
                    gate.operation(angles, backend.wires)
                return backend.measurement(circuit)

            node = qp.QNode(function, self.device, shots=self.shots)
            for transform in backend.runner.transforms:
                node = transform(node)
            return node

        return [qnode(c) for c in backend.plan("pullback" if gradient else "system").circuits]

    def resources(
        self, hamiltonian: Any, beta: float = 1.0, wires: Any = None, *, gradient: bool = False
    ) -> Resources:
        """What ``gibbs`` will run: exactly with fixed steps, and at most with adaptive ones.

        With ``gradient``, what one loss with its gradient will run for a model of these terms.
        """
        terms, beta = read_hamiltonian(hamiltonian, wires)[0], checks.number(beta, "beta")
        if gradient:
            return self._cost(terms, beta, terms.positions(None), len(terms.words), 1)
        return self._any_setup(terms).evolution_cost(beta / 2)

    def _solve(
        self, terms: Terms, coeffs: Array, time: float, gibbs: bool, checkpoint: FilePath | None
    ) -> VariationalState:
        setup = self._setup(terms, gibbs)
        self._afford(lambda: setup.evolution_cost(time))
        journal = None
        if checkpoint is not None:
            problem = [
                setup.layout.terms.words,
                coeffs.tolist(),
                time,
                self._identity(terms, gibbs),
            ]
            journal = Journal(checkpoint, problem)
        run = Run(setup, coeffs[None], time, journal=journal)

        layers = self._resolved()["layers"]
        deepen = gibbs and not (self.ansatz or self.layers or self.steps) and self.device is None
        while deepen and layers < _MOST_LAYERS and run.residuals[0] > _GOAL * len(terms.wires):
            layers, count = 2 * layers, 2 * run.params.size
            if count > _MOST_PARAMS or count**2 << 2 * len(terms.wires) > _MOST_WORK:
                break
            deeper = Run(self._setup(terms, layers=layers), coeffs[None], time, journal=journal)
            deepen = deeper.residuals[0] < 0.8 * run.residuals[0]
            run = min(run, deeper, key=lambda run: run.residuals[0])
        self._vouch(run.quality())
        return run.state()

    def _any_setup(self, terms: Terms, layers: int | None = None) -> Setup:
        """The set-up of ``gibbs`` if the ansatz has room for ancillas, else that of ``evolve``."""
        try:
            return self._setup(terms, True, layers)
        except ValueError:
            return self._setup(terms, False, layers)

    def _point(self, hamiltonian: Any, params: Any, wires: Any) -> tuple[Setup, Array, Array]:
        """The set-up, and the coefficients and angles as batches of one."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        setup = self._any_setup(terms)
        flat = (
            setup.layout.initial if params is None else checks.real_array(params, "params").ravel()
        )
        count = setup.layout.initial.size
        if not (self.ansatz or self.layers) and flat.size > count > 0 and flat.size % count == 0:
            setup = self._any_setup(terms, self._resolved()["layers"] * flat.size // count)
        flat = checks.vector(flat, setup.layout.initial.size, "params")
        return setup, coeffs[None], setup.flow.program.angles(flat[None])

    def _identity(self, terms: Terms, gibbs: bool = True) -> Any:
        setup, chosen = self._setup(terms, gibbs), self._resolved()
        device, backend = self.device, setup.flow.backend
        return [
            setup.layout.program.gates,
            setup.layout.initial.tolist(),
            [repr(chosen[name]) for name in ("steps", "integrator", "regularization", "tolerance")],
            [setup.gradient, self.shots, self.method, self.readout_mitigation, self.seed],
            device is not None and [device_name(device), backend_name(device)],
            isinstance(backend, Circuits) and backend.transform_digest(),
        ]

    def _prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> Run:
        return Run(self._setup(terms), coeffs, beta / 2, directions)

    @property
    def _budget(self) -> int | None:
        return self.max_circuits

    @property
    def _shots(self) -> int | None:
        return self.shots

    def _cost(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int, rows: int
    ) -> Resources:
        setup = self._setup(terms)
        total = setup.evolution_cost(beta / 2, rows)
        if wires is None:
            return total + setup.flow.backend.cost("expval", terms.words, rows)
        if directions:
            total += setup.pullback_cost(beta / 2, wires, directions, rows)
        return total + setup.probs_cost(wires, rows)

    def _afford(self, cost: Callable[[], Resources]) -> None:
        if self.max_circuits is not None and (circuits := cost().circuits) > self.max_circuits:
            steps = (
                "fewer steps" if self._resolved()["steps"] else "fixed steps or a lower max_steps"
            )
            raise BudgetError(
                f"This run may take {circuits:,} circuits, and max_circuits is "
                f"{self.max_circuits:,}. Nothing was run. Raise it, or use {steps}, a smaller "
                "ansatz or fewer iterations."
            )

    def _vouch(self, quality: Quality) -> None:
        limit = 2 * POOR if self.shots else POOR
        if quality.noisy_error > max(limit, quality.error):
            warn(
                "Noise on the device spoils the state: by its measured energy, 1 - fidelity with "
                f"the exact state is at least {quality.noisy_error:.2g}. Use a shallower ansatz, "
                "better qubits, readout_mitigation, or a transform that mitigates errors.",
                AccuracyWarning,
            )
        if quality.error <= limit:
            return
        chosen = self._resolved()
        cures = ["more shots"] if self.shots else []
        if chosen["steps"]:
            cures.append(
                "more steps" if self.shots else "more steps, or adaptive ones (steps=None)"
            )
        cures.append("a richer ansatz" if self.ansatz else "more layers")
        if self.regularization:
            cures.append("another regularization strength")
        warn(
            f"The variational state is probably poor: 1 - fidelity with the exact state is about "
            f"{quality.error:.1g}. Use {'; or '.join(cures)}.",
            AccuracyWarning,
        )
