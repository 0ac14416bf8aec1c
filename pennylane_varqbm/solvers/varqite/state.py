"""The state that VarQITE returns."""

import functools
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.queuing import isolated, untraced
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Ansatz
from ...ansatz.shortening import shortened, without_cy
from ...backends.choice import Execution, HadamardTests, checked, measured_on, simulator
from ...backends.selection import PostSelected
from ...defaults import current
from ...devices.account import Account
from ...devices.kinds import check_device
from ...devices.mitigation import checked_scales
from ...devices.transforms import listed
from ...operators.bases import LETTERS
from ...operators.dynamics import Dynamics
from ...operators.estimates import Estimate
from ...operators.hamiltonian import read_observable
from ...operators.terms import Word, wire_labels
from ...storage import files
from ...storage.specs import as_tuples
from ...tensors.readings import Readings
from .. import curves
from ..accuracy.findings import Finding
from ..exact import spectra_of
from ..state import State, drawn_until, fidelity, sum_key, von_neumann
from . import exact_checks, responses, state_spec
from .evolution import Trajectory
from .referee import CircuitReferee, Extent, tolerances_of
from .run_setup import Provenance, Setup
from .trotter_step import with_trotter_step

_WIDEST = 12  # Samples of more wires are not drawn from their distribution.


class VariationalState(State):
    """A circuit with its parameters. Every measurement runs on the solver's device.

    If the solver has chosen the circuit, a result that needs a finer one is taken from that. This
    state's own circuit stays as it is.

    Attributes:
        params: The circuit's parameters ω at the end.
        trajectory: The whole path, as a :class:`Trajectory`.
        residual: McLachlan's residual, integrated over τ. Its square estimates the ansatz's
            share of 1 - F, mostly from above; it is no bound. Shot noise raises it.
        circuit_wires: The system wires, then the ancillas.

    Example:
        >>> state = vq.VarQITE(steps=10).gibbs(qp.Z(0))
        >>> state.circuit_wires
        (0, 1)
    """

    _DESCRIBED = (
        *("_setup", "_backend", "_angles", "_measure_anew", "_known"),
        *("trajectory", "params", "residual", "circuit_wires"),
    )
    _referee: CircuitReferee

    def __init__(
        self, setup: Setup, coeffs: Array, trajectory: Trajectory, measure_anew: bool = False
    ) -> None:
        beta = 2 * setup.imaginary(float(trajectory.times[-1])).real
        super().__init__(setup.layout.terms, coeffs, beta, setup.sector)
        self._setup, self._backend = setup, setup.reader
        self.trajectory, self.params = trajectory, trajectory.params[-1].copy()
        self.residual = float(np.trapezoid(trajectory.residuals, trajectory.times))
        self.circuit_wires, self._measure_anew = setup.layout.labels, measure_anew
        self._angles = setup.layout.program.angles(trajectory.params[-1:])
        self._referee = CircuitReferee(setup, coeffs, self.beta)
        self._known: dict[str, Estimate[float]] = {}  # A device is not asked for these again.

    @functools.cached_property
    def acceptance(self) -> float:
        """With ``particles``, the share of the shots that is kept. A device measures it once."""
        if not isinstance(self._backend, PostSelected):
            return 1.0
        return self._backend.acceptance(self._angles).value

    @property
    def ansatz(self) -> Ansatz:
        """The circuit that was evolved, for use with any other solver."""
        program, initial, terms, labels, built_in = self._setup.layout
        return Ansatz.from_program(program, initial, labels if terms.labelled else None, built_in)

    @property
    def truncation_error(self) -> float:
        """How far dropped Pauli words move the mean of any term, roughly; 0 on other methods."""
        return self._backend.truncation(self._angles)

    def judged(self, extent: Extent) -> tuple[Finding, float]:
        """Its worst comparison with the table as a whole, and its 1 - F without noise.

        :meta private:
        """
        return self._referee.of_whole(self, extent)

    @property
    def setup(self) -> Setup:
        """Its circuit, with the backend that reads it.

        :meta private:
        """
        return self._setup

    def without_promise(self) -> "VariationalState":
        """This state with results that are its own circuit's, and warn where they are poor.

        :meta private:
        """
        return VariationalState(self._setup._replace(promise=None), self._coeffs, self.trajectory)

    def plain_log_partition(self) -> float:
        """ln Z without a comparison with the Gibbs state. Training on moments uses it.

        :meta private:
        """
        return self._log_partition()

    def at(self, index: int) -> "VariationalState":
        """The state at one point of the trajectory: a Gibbs state of a higher temperature."""
        count = len(self.trajectory)
        if not isinstance(index, numbers.Integral):
            raise TypeError(
                f"index must be a whole number, the place of a point among the {count} of "
                f"state.trajectory, not {index!r}. For a given temperature, call gibbs(H, beta)."
            )
        if not -count <= index < count:
            raise IndexError(f"The trajectory has {count} points, so none at index {index}.")
        path = self.trajectory.until(index % count + 1)
        return VariationalState(self._setup, self._coeffs, path, self._measure_anew)

    def with_shots(self, shots: int) -> "VariationalState":
        """This state measured with another number of shots, e.g. for finer tomography."""
        backend = self._backend.with_shots(shots := checks.integer(shots, "shots"))
        provenance = self._setup.provenance.with_shots(shots)
        setup = self._setup._replace(backend=backend, shots=shots, provenance=provenance)
        return VariationalState(setup, self._coeffs, self.trajectory, measure_anew=True)

    def on(
        self,
        device: Any,
        shots: int | None = None,
        *,
        readout_mitigation: bool = False,
        noise_scales: Any = None,
        transform: Any = None,
        seed: int | None = None,
        checkpoint: files.FilePath | None = None,
        max_circuits: int | None = None,
        max_qpu_seconds: float | None = None,
        check_counts: bool = False,
    ) -> "VariationalState":
        """This circuit measured on a device. Nothing evolves there, and nothing runs yet.

        Args:
            device: Any PennyLane device with enough wires.
            shots: Shots for each circuit. By default the device's own.
            readout_mitigation: Calibrate each wire's readout within every job, and correct for it.
            noise_scales: Odd numbers such as ``(1, 3)``. Each circuit runs with its gates
                folded to that length, and the results are extrapolated to zero noise.
            transform: A PennyLane transform, or a list of them, to apply to every circuit.
            seed: Makes shot noise repeat on PennyLane's simulators.
            checkpoint: A file that keeps each measurement, so that none is bought twice.
            max_circuits: Refuse a measurement that would take all together beyond these circuits.
            max_qpu_seconds: A limit of that kind on the estimated time that IBM bills.
            check_counts: With ``particles``, also throw away the shots in which a group of the
                system is measured in Z and has another count.

        Returns:
            A :class:`VariationalState`. Its standard errors include the mitigation's shot noise.

        Raises:
            ValueError: If the device has too few wires, or a setting is out of range.
            FileFormatError: If the checkpoint is from another state, device, noise model or
                mitigation.

        Example:
            >>> run = vq.VarQITE("shallow").gibbs(qp.Z(0)).on(qp.device("default.qubit"), 10_000)
            >>> run.resources().circuits, round(run.energy, 0)
            (1, -1.0)
        """
        check_device(device)
        shots = None if shots is None else checks.integer(shots, "shots")
        seed = None if seed is None else checks.integer(seed, "seed", minimum=0)
        execution = checked(
            Execution(device, shots, "auto", listed(transform), readout_mitigation, seed, current())
        )._replace(noise_scales=checked_scales(noise_scales))
        backend = measured_on(self._backend, self._setup.layout, execution)
        account = Account.for_device(device, max_circuits, max_qpu_seconds)
        if checkpoint is not None:
            problem = {
                "kind": "measurements",
                "gates": as_tuples(self._setup.layout.program.gates),
                "params": (self.params.round(7) + 0.0).tolist(),
                "readout_mitigation": readout_mitigation,
                "noise_scales": execution.noise_scales,
                "device": execution.identity(),
                "backend": backend.identity(),
            }
            account.keep_in(checkpoint, problem)
        provenance = self._setup.provenance._replace(measured_on=execution)
        if selection := self._setup.selection:
            selection = selection._replace(checks_system=check_counts)
        setup = self._setup.on(backend)._replace(
            shots=execution.shots, provenance=provenance, account=account, selection=selection
        )
        return VariationalState(setup, self._coeffs, self.trajectory)

    def save(self, path: files.FilePath) -> None:
        """Write the circuit, its parameters and H as JSON, for :func:`load`. No device is stored.

        Example:
            >>> vq.VarQITE().gibbs(qp.Z(0)).save("state.json")
            >>> round(vq.load("state.json").energy, 2)
            -0.76
        """
        files.write(path, "state", state_spec.to_spec(self._setup, self._coeffs, self.trajectory))

    def resources(
        self,
        observable: Any = None,
        *,
        correlator: Any = None,
        spectrum: Any = None,
        quench: Any = None,
    ) -> Resources:
        """What measuring an observable, by default H, will run on the device. Nothing runs yet.

        For a call of :meth:`correlator`, :meth:`spectrum` or :meth:`quench`, give the tuple of its
        arguments under its name.

        Example:
            >>> state = vq.VarQITE().gibbs(qp.Z(0)).on(qp.device("default.qubit"), 1000)
            >>> state.resources(correlator=(qp.X(0), qp.X(0), [0.5, 1.0])).circuits
            4
        """
        calls = {"correlator": correlator, "spectrum": spectrum, "quench": quench}
        if named := {name: given for name, given in calls.items() if given is not None}:
            costs = (self._cost_of_curve(*call) for call in named.items())
            return sum(costs, Resources() if observable is None else self.resources(observable))
        if observable is None:
            return self._backend.cost("expval", self._plain[0].words)
        terms = read_observable(observable, self.wires)[0]
        return self._backend.cost("expval", terms.words)

    @untraced
    def circuit(self, wires: Any = None) -> None:
        """Queue the circuit in a QNode, on ``circuit_wires`` or on as many others.

        Example:
            >>> state = vq.VarQITE(steps=10).gibbs(qp.Z(0))
            >>> @qp.qnode(qp.device("default.qubit"))
            ... def magnetisation():
            ...     state.circuit()
            ...     return qp.expval(qp.Z(0))
            >>> print(magnetisation().round(1))
            -0.8
        """
        labels = self.circuit_wires if wires is None else wire_labels(wires)
        self._setup.layout.program.operations(self.params, labels, for_user=True)

    def to_openqasm(self, measure: bool = False) -> str:
        """The circuit as OpenQASM 2.0, shortened for a start with all qubits at zero.

        Qubit k is ``circuit_wires[k]``.

        With ``measure``, it ends with a measurement of every qubit.
        """
        places = range(len(self.circuit_wires))
        with isolated():
            gates = without_cy(shortened(self._setup.layout.program.gates))
            tape = qp.tape.QuantumScript([gate.operation(self.params, places) for gate in gates])
            text = str(qp.to_openqasm(tape, qp.wires.Wires(places), measure_all=measure))
        return re.sub(r"(?<![\w.])(\d+)(e[-+]?\d+)", r"\1.0\2", text)  # A real needs its point.

    def matrix_product(self) -> Readings | None:
        """The state as a matrix product, if the backend has one.

        :meta private:
        """
        return self._backend.matrix_product(self._angles)

    def _pickled_spec(self) -> dict[str, Any]:
        """Numbers that a device has measured are kept, so that they are not bought again."""
        spec = state_spec.to_spec(self._setup, self._coeffs, self.trajectory)
        return spec | {
            **state_spec.live_parts(self._setup),
            "measure_anew": self._measure_anew,
            "known": {name: found.value for name, found in self._known.items()},
            "last_values": [*self._referee.last_values.items()],
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        attributes = vars(VariationalState(*state_spec.from_spec(spec), spec["measure_anew"]))
        attributes["_referee"].last_values.update(spec["last_values"])
        return attributes | {"_known": {name: Estimate(x) for name, x in spec["known"].items()}}

    @functools.cached_property
    def _on_evolver(self) -> "VariationalState":
        """Where a device only measures, this state on the backend that has evolved it."""
        setup = self._setup.on(self._setup.backend.evolver)
        setup = setup._replace(account=None, provenance=setup.provenance._replace(measured_on=None))
        shots = setup.shots if setup.backend.noisy else None
        return VariationalState(setup._replace(shots=shots), self._coeffs, self.trajectory)

    @functools.cached_property
    def _on_kernel(self) -> "VariationalState":
        """This circuit without any noise, wherever it was evolved."""
        setup = self._setup.on(simulator(self._setup.layout))
        setup = setup._replace(shots=None, account=None, provenance=Provenance())
        return VariationalState(setup, self._coeffs, self.trajectory, measure_anew=True)

    def _energy(self) -> Estimate[float]:
        """The last measurement of H. At first that is the evolution's own, where it serves."""
        if "energy" not in self._known:
            backend, (terms, coeffs) = self._backend, self._plain
            # The last step may have had other shots, or fewer Pauli words.
            if self._measure_anew or self._sector or backend.truncates or backend.is_divided:
                self._known["energy"] = self._observable(terms.words, coeffs)
            else:
                self._known["energy"] = Estimate(float(self.trajectory.energies[-1]))
        return self._known["energy"]

    def _log_partition(self) -> float:
        """The entropy less β⟨H⟩. Where a device only measures, both are without its noise."""
        if self._backend.is_divided:
            return self._on_evolver._log_partition()  # noqa: SLF001
        return self._entropy() - self.beta * self._energy().value

    def _entropy(self) -> float:
        """That of ρ where it is at hand, and else from the energies on the path."""
        self._require_gibbs("ln Z")
        if self._backend.is_divided:
            return self._on_evolver._entropy()  # noqa: SLF001
        if "entropy" not in self._known:
            most = len(self.wires) * float(np.log(2))
            if self._backend.holds_state:
                entropy = float(von_neumann(self._density_matrix.value))
            else:
                # In a sector, ln Z is that of the whole state plus the logarithm of its weight.
                energy = self._energy().value if self._sector else self.trajectory.energies[-1]
                log_norm = self.trajectory.log_norms[-1] + np.log(self.acceptance)
                entropy = most + self.beta * energy + log_norm
            self._known["entropy"] = Estimate(float(np.clip(entropy, 0, most)))
        return self._known["entropy"].value

    def _require_gibbs(self, what: str) -> None:
        if not self._setup.mixed_start:
            raise ValueError(
                f"{what} needs a maximally mixed start. Use gibbs() instead of evolve()."
            )

    def _heat_capacity(self) -> Estimate[float]:
        self._require_gibbs("A heat capacity")
        params, coeffs = self.trajectory.params, self.beta * self._coeffs
        is_at_rest = len(params) > 2 and np.array_equal(params[-1], params[-2])
        if is_at_rest or not _acting(self._terms.words, coeffs):
            return Estimate(0.0)
        return responses.heat_capacity(self._setup.on(self._backend), self.params, coeffs)

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        self._require_gibbs("A susceptibility")
        if not (self.beta and (observable := _acting(words, coeffs))):
            return Estimate(0.0)
        if self._backend.holds_state or self._setup.partners is None:
            return super()._susceptibility(words, coeffs)
        at = self._setup.on(self._backend), self.params, self.beta * self._coeffs
        find = responses.from_system_alone if self._sector else responses.susceptibility
        found = find(*at, observable)
        return found.map(lambda x: self.beta * x)._replace(truncation=self.beta * found.truncation)

    @property
    def _subject(self) -> curves.Subject:
        return super()._subject._replace(is_gibbs=self._setup.mixed_start)

    def _read_curve(self, curve: curves.Curve, stderr: bool) -> Any:
        return super()._read_curve(self._with_trotter_step(curve), stderr)

    def _cost_of_curve(self, name: str, arguments: Any) -> Resources:
        if not isinstance(arguments, list | tuple) or len(arguments) != 3:
            raise TypeError(f"{name} must be a tuple of the three arguments of state.{name}.")
        curve = getattr(curves, name)(self._subject, *arguments)
        if self._setup.provenance.device is None:
            return Resources()
        parts = self._with_trotter_step(curve).parts
        return sum((self._on_device(part).cost() for part in parts), Resources())

    def _with_trotter_step(self, curve: curves.Curve) -> curves.Curve:
        if self._sector and self._setup.provenance.device:
            raise ValueError(
                "No device follows a state with particles in real time. Leave out the device, or "
                "use vq.Exact()."
            )
        if (ideal := self._referee.without_noise(self)) is None:
            raise ValueError(
                "The Trotter steps are chosen by simulation, and this circuit is too wide for "
                "that. For a chain, prepare it with method='mps', so that the device only measures."
            )
        return with_trotter_step(curve, ideal, tolerances_of(self._setup))

    def _dynamics(self, dynamics: Dynamics) -> Estimate[Array]:
        if self._setup.provenance.device is None:
            return Estimate(self._backend.followed(self._angles, dynamics))
        return self._on_device(dynamics).measured(self._angles)

    def _on_device(self, dynamics: Dynamics) -> HadamardTests:
        setup = self._setup
        execution = setup.provenance.measured_on or setup.provenance.evolved_on
        assert execution
        return HadamardTests(setup.layout, execution, setup.account, dynamics)

    def _measure_density_matrix(self) -> Estimate[Array]:
        return self._backend.density_matrix(self._angles).map(_first)

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        return self._backend.reduced_state(self._angles, positions, len(self.wires)).map(_first)

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        return self._backend.probs(self._angles, positions).map(_first)

    def _observable(self, words: tuple[str, ...], coeffs: Array) -> Estimate[Any]:
        """A measurement of H serves as the energy too."""
        found, (terms, of_energy) = super()._observable(words, coeffs), self._plain
        if self._backend.noisy and sum_key(words, coeffs) == sum_key(terms.words, of_energy):
            self._known["energy"] = found
        return found

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        return self._backend.expval(self._angles, words).map(_first)

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        if (whole := self.matrix_product()) is None:
            return super()._pair_means(first, second)
        parts = whole.covariances(first, second), whole.means(first), whole.means(second)
        return Estimate(parts, None, whole.error)

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        if len(positions) > _WIDEST and (whole := self._backend.matrix_product(self._angles)):
            return whole.samples(positions, shots, rng)
        state = self
        if self._backend.truncates and not self._backend.is_divided:
            # Samples are only as good as their distribution.
            state = self._referee.state_for(self, self._reading_of_probs(positions))
        return state._backend.samples(state._angles, positions, shots, rng)  # noqa: SLF001

    def _samples_in(self, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        if self._backend.holds_state or self._backend.holds_matrix_product:
            return super()._samples_in(positions, recipes, rng)
        rows, (distinct, which) = (
            np.empty(recipes.shape, int),
            np.unique(recipes, axis=0, return_inverse=True),
        )
        for number, row in enumerate(distinct):
            basis, shots = "".join(LETTERS[recipe] for recipe in row), which == number
            draw = functools.partial(self._backend.samples_in, self._angles, positions, basis, rng)
            rows[shots] = drawn_until(draw, int(shots.sum()))
        return rows

    def _generator(self, seed: Any) -> np.random.Generator:
        """With a checkpoint, unseeded draws repeat, so that it can give them back."""
        account = self._setup.account
        return checks.generator(account.next_seed() if seed is None and account else seed)

    def _fidelity_with(self, exact: Any) -> float:
        return fidelity(self._density_matrix.value, exact.amplitudes())

    def _fidelity(self) -> Estimate[float]:
        setup, measured = self._setup, self._density_matrix
        if self._sector:
            (block,) = spectra_of(self._terms, self._coeffs, self.beta, self._sector).amplitudes()
            return measured.map(lambda rho: fidelity(rho, block))
        time = setup.imaginary(float(self.trajectory.times[-1]))
        wanted = exact_checks.target(setup.layout, self._coeffs, time, setup.mixed_start)
        return measured.map(lambda rho: exact_checks.fidelity(rho, wanted))


def _acting(words: tuple[str, ...], coeffs: Array) -> dict[str, float]:
    return {
        word: c for word, c in zip(words, coeffs.tolist(), strict=True) if c and word.strip("I")
    }


def _first(batch: Any) -> Array:
    return batch[0]
