"""The state that VarQITE returns."""

import contextlib
import functools
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.queuing import isolated, untraced
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Ansatz
from ...ansatz.shortening import shortened, without_cy
from ...backends.base import Backend
from ...backends.choice import Execution, checked, measured_on
from ...backends.selection import PostSelected
from ...defaults import current
from ...devices.account import Account
from ...devices.kinds import check_device
from ...devices.mitigation import checked_scales
from ...devices.transforms import listed
from ...errors import SolverError
from ...operators.estimates import Estimate
from ...operators.hamiltonian import read_observable
from ...operators.terms import Word, wire_labels
from ...storage import files
from ...storage.specs import as_tuples
from ...tensors.readings import Readings
from ..exact import spectra_of
from ..reference import reference_state
from ..state import State, fidelity, von_neumann
from ..trust import Reading, Tolerance, judge, warn_if_seldom_kept
from . import responses, state_spec
from .diagnostics import exact_checks
from .diagnostics.reading_checks import (
    check_response,
    check_truncated,
    more_accuracy,
    warn_if_noisy,
    warn_if_spoilt,
)
from .evolution import Trajectory
from .run_setup import Setup

_TOLERANCE = Tolerance(0.018, 0.045)  # Of a result, before the reference's own error.
_SELDOM = 0.02  # An acceptance that gets a warning.
_WIDEST = 12  # Samples of more wires are not drawn from their distribution.


class VariationalState(State):
    """A circuit with its parameters. Every measurement runs on the solver's device.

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
        *("_setup", "_backend", "_angles", "_measure_anew", "_last_means"),
        *("trajectory", "params", "residual", "circuit_wires"),
    )

    def __init__(
        self, setup: Setup, coeffs: Array, trajectory: Trajectory, measure_anew: bool = False
    ) -> None:
        super().__init__(setup.layout.terms, coeffs, 2 * float(trajectory.times[-1]), setup.sector)
        self._setup, self._backend = setup, setup.reader
        self.trajectory, self.params = trajectory, trajectory.params[-1].copy()
        self.residual = float(np.trapezoid(trajectory.residuals, trajectory.times))
        self.circuit_wires, self._measure_anew = setup.layout.labels, measure_anew
        self._angles = setup.layout.program.angles(trajectory.params[-1:])
        self._last_means: dict[Reading, Any] = {}  # Shots give another each time.

    @property
    def energy(self) -> float:
        self._judge(Reading("energy"))
        return self._energy

    @functools.cached_property
    def _energy(self) -> float:
        # The last step has measured it, but with the solver's shots or with fewer Pauli words.
        backend = self._backend
        if self._measure_anew or self._sector or backend.truncates or backend.is_divided:
            terms, coeffs = self._plain
            energy = float(self._expval(terms.words).value @ coeffs)
            if backend.is_divided:
                warn_if_noisy(
                    energy,
                    self._found._energy,  # noqa: SLF001
                    terms,
                    coeffs,
                    self._kept_shots,
                )
            return energy
        return float(self.trajectory.energies[-1])

    @functools.cached_property
    def acceptance(self) -> float:
        """With ``particles``, the share of the shots that is kept. A device measures it once."""
        if not isinstance(self._backend, PostSelected):
            return 1.0
        return self._backend.acceptance(self._angles).value

    def check_acceptance(self) -> None:
        """Warn if the circuit, without a device's noise, keeps few shots.

        :meta private:
        """
        warn_if_seldom_kept(self._found.acceptance, _SELDOM)

    @property
    def _kept_shots(self) -> int | None:
        return self._setup.shots and max(1, round(self._setup.shots * self._found.acceptance))

    @property
    def ansatz(self) -> Ansatz:
        """The circuit that was evolved, for use with any other solver."""
        program, initial, terms, labels, built_in = self._setup.layout
        return Ansatz.from_program(program, initial, labels if terms.labelled else None, built_in)

    @property
    def truncation_error(self) -> float:
        """How far dropped Pauli words move the mean of any term, roughly; 0 on other methods."""
        return self._backend.truncation(self._angles)

    @property
    def log_partition(self) -> float:
        """ln Z, as the entropy less β⟨H⟩. Training on moments uses the same number."""
        self._judge(Reading("log_partition"))
        return self.unchecked_log_partition()

    def unchecked_log_partition(self) -> float:
        """ln Z without a comparison with the Gibbs state.

        :meta private:
        """
        return self._entropy - self.beta * self._found._energy  # noqa: SLF001

    @property
    def entropy(self) -> float:
        """The entropy in nats: of ρ where that is at hand, else from the energies on the path.

        Where a device only measures, this and ln Z are those of the circuit without its noise.
        """
        self._judge(Reading("entropy"))
        return self._entropy

    @functools.cached_property
    def _entropy(self) -> float:
        self._require_gibbs("ln Z")
        most, evolver = len(self.wires) * float(np.log(2)), self._backend.evolver
        if evolver.holds_state:
            return min(most, float(von_neumann(self._found.density_matrix())))
        energy = self.trajectory.energies[-1]
        if self._sector:  # Its ln Z is that of the whole state, plus the logarithm of its weight.
            energy = self._found._energy  # noqa: SLF001
        lost = -self.beta * energy - self.trajectory.log_norms[-1] - np.log(self._found.acceptance)
        return float(np.clip(most - lost, 0, most))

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

    def sample(self, shots: int, seed: Any = None, wires: Any = None) -> Array:
        """``shots`` rows of bits in random order. Readout mitigation does not apply to them."""
        if seed is None and self._setup.account:
            seed = self._setup.account.next_seed()
        return super().sample(shots, seed, wires)

    def resources(self, observable: Any = None) -> Resources:
        """What measuring an observable, by default H, will run on the device. Nothing runs yet."""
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
        cached = [name for name in ("energy", "entropy") if f"_{name}" in vars(self)]
        return spec | {
            **state_spec.live_parts(self._setup),
            "measure_anew": self._measure_anew,
            "known": {name: getattr(self, f"_{name}") for name in cached},
            "last_means": [(of.words, of.coeffs, mean) for of, mean in self._last_means.items()],
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        attributes = vars(VariationalState(*state_spec.from_spec(spec), spec["measure_anew"]))
        for words, coeffs, mean in spec["last_means"]:
            attributes["_last_means"][Reading("observable", words, coeffs)] = mean
        return attributes | {f"_{name}": value for name, value in spec["known"].items()}

    @property
    def _found(self) -> "VariationalState":
        """This state on the backend that evolved it."""
        return self._undivided if self._backend.is_divided else self

    @functools.cached_property
    def _undivided(self) -> "VariationalState":
        return VariationalState(
            self._setup.on(self._backend.evolver), self._coeffs, self.trajectory
        )

    @functools.cached_property
    def _reference(self) -> State | None:
        """The Gibbs state of βH at the temperature 1."""
        if not self._setup.mixed_start:
            return None
        return reference_state(self._terms, self.beta * self._coeffs, self._sector)

    def _value(self, reading: Reading) -> Any:
        """A quantity as it was last given, without its check."""
        if reading.name == "observable":
            if reading not in self._last_means:
                self._last_means[reading] = self._expval(reading.words).value @ reading.coeffs
            return self._last_means[reading]
        if reading.name == "heat_capacity":
            return self._heat_reading.found.value
        if reading.name == "log_partition":
            return self.unchecked_log_partition()
        return self._energy if reading.name == "energy" else self._entropy

    def _in_the_reference(self, reading: Reading) -> Any:
        """What the reference calls a quantity. Its H is βH, so ours is an observable there."""
        if reading.name == "energy":
            return dict(zip(self._terms.words, self._coeffs.tolist(), strict=True))
        return dict(zip(reading.words, reading.coeffs, strict=True)) or reading.name

    def _distance(self, reading: Reading) -> float:
        """The distance of a quantity from that of the reference."""
        if (reference := self._reference) is None:
            return np.inf
        in_reference = self._in_the_reference(reading)
        wanted = (
            getattr(reference, in_reference)
            if isinstance(in_reference, str)
            else reference.expval(in_reference)
        )
        return float(abs(self._value(reading) - wanted))

    def _error(self, reading: Reading) -> float:
        if self._reference is None:
            return np.inf
        return self._distance(reading) + self._reference.error(self._in_the_reference(reading))

    def _judge(self, reading: Reading) -> None:
        """Warn of the circuit's own error. What a device adds to that has warnings of its own."""
        if self._backend.is_divided:
            return self._found._judge(reading)  # noqa: SLF001
        allowed = _TOLERANCE.of(self._value(reading), reading.unit(self._terms, self._coeffs))
        if shots := self._kept_shots:  # Three standard errors of the sum that was measured.
            size = np.linalg.norm(reading.coeffs or self._coeffs)
            size *= 1 if reading.name in ("energy", "observable") else self.beta
            allowed += 3 * float(size) / shots**0.5
        cure = functools.partial(more_accuracy, self._setup)
        return judge(reading.title, self.beta, self._distance(reading), allowed, cure)

    def _checked(self, name: str, found: Estimate[Any], read: Callable[[State], Any]) -> Any:
        if self._is_truncated:
            check_truncated(name, self.beta, found, self._reference and read(self._reference))
        return found

    @property
    def _is_truncated(self) -> bool:
        """Whether the results come from a classical method that truncates."""
        return self._backend.truncates and not self._backend.is_divided

    def _measured(
        self,
        name: str,
        read: Callable[[Backend], Estimate[Any]],
        mixed: Callable[[Any], Any],
        size: float = 1.0,
    ) -> Estimate[Any]:
        """Measure. A device's result is compared with the circuit's, if that can be afforded.

        ``mixed`` gives the result of the maximally mixed state, in the shape of its argument.
        """
        found = read(self._backend)
        if self._backend.is_divided:
            with contextlib.suppress(SolverError, MemoryError):
                warn_if_spoilt(name, found, read(self._backend.evolver), mixed(found.value), size)
        return found

    def _require_gibbs(self, what: str) -> None:
        if not self._setup.mixed_start:
            raise ValueError(
                f"{what} needs a maximally mixed start. Use gibbs() instead of evolve()."
            )

    def _heat_capacity(self) -> Estimate[float]:
        reading = self._heat_reading
        hamiltonian = _acting(self._terms.words, self.beta * self._coeffs)
        if hamiltonian:
            wanted = self._reference and self._reference.heat_capacity
            self._check_response("heat capacity", reading, wanted, _squared_norm(hamiltonian))
        return reading.found

    @functools.cached_property
    def _heat_reading(self) -> responses.ThermalResponse:
        self._require_gibbs("A heat capacity")
        if not _acting(self._terms.words, coeffs := self.beta * self._coeffs):
            return responses.ThermalResponse(Estimate(0.0), 0.0)
        return responses.heat_capacity(self._setup.on(self._backend), self.params, coeffs)

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        self._require_gibbs("A susceptibility")
        if not (self.beta and (observable := _acting(words, coeffs))):
            return Estimate(0.0)
        if self._backend.holds_state or self._setup.partners is None:
            reading = responses.ThermalResponse(super()._susceptibility(words, coeffs), 0.0)
        else:
            at = self._setup.on(self._backend), self.params, self.beta * self._coeffs
            find = responses.from_system_alone if self._sector else responses.susceptibility
            reading = find(*at, observable).times(self.beta)
        wanted = self._reference and self.beta * self._reference.susceptibility(observable)
        size = self.beta * _squared_norm(observable)
        self._check_response("susceptibility", reading, wanted, size)
        return reading.found

    def _check_response(
        self, title: str, reading: responses.ThermalResponse, wanted: Any, size: float
    ) -> None:
        drift = self.residual + float(self.trajectory.step_errors.sum())
        check_response(title, self.beta, reading, wanted, self._setup, size, drift)

    def _measure_density_matrix(self) -> Estimate[Array]:
        found = self._measured(
            "state", lambda backend: backend.density_matrix(self._angles).map(_first), _mixed_state
        )
        return self._checked("state", found, lambda reference: reference.density_matrix())

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        at = self._angles, positions, len(self.wires)
        found = self._measured(
            "state", lambda backend: backend.reduced_state(*at).map(_first), _mixed_state
        )
        return self._checked(
            "state", found, lambda reference: reference.density_matrix(self._named(positions))
        )

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        found = self._measured(
            "distribution",
            lambda backend: backend.probs(self._angles, positions).map(_first),
            lambda probs: 1 / len(probs),
        )
        return self._checked(
            "distribution", found, lambda reference: reference.probs(self._named(positions))
        )

    def _observable(self, words: tuple[str, ...], coeffs: Array) -> Estimate[Any]:
        def read(backend: Backend) -> Estimate[Any]:
            return backend.expval(self._angles, words).map(lambda means: (means[0] @ coeffs).item())

        acts = np.array([bool(word.strip("I")) for word in words])
        constant, size = coeffs[~acts].sum(), float(np.linalg.norm(coeffs[acts]))
        found = self._measured("observable", read, lambda _: constant, size)
        reading = Reading("observable", words, tuple(coeffs.tolist()))
        self._last_means[reading] = found.value
        if self._is_truncated and self._reference is None:
            check_truncated("observable", self.beta, found, None)
        self._judge(reading)
        return found

    def _named(self, positions: tuple[int, ...]) -> list[Any]:
        return [self.wires[k] for k in positions]

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        return self._backend.expval(self._angles, words).map(_first)

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        found = self._unchecked_pairs(first, second)
        covariances = found.map(_first)
        if self._backend.is_divided:
            with contextlib.suppress(SolverError, MemoryError):
                ideal = self._found._unchecked_pairs(first, second).map(_first)  # noqa: SLF001
                warn_if_spoilt(
                    "correlation",
                    covariances,
                    ideal,
                    np.eye(len(first)) * (first == second),
                    len(first) ** 0.5,
                )
        self._checked(
            "correlation", covariances, lambda reference: reference.covariances(first, second)
        )
        return found

    def _unchecked_pairs(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        if (whole := self.matrix_product()) is None:
            return super()._pair_means(first, second)
        parts = whole.covariances(first, second), whole.means(first), whole.means(second)
        return Estimate(parts, None, whole.error)

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        if len(positions) > _WIDEST and (whole := self._backend.matrix_product(self._angles)):
            return whole.samples(positions, shots, rng)
        if self._is_truncated:
            self._probs(positions)  # Samples are only as good as their distribution.
        return self._backend.samples(self._angles, positions, shots, rng)

    def _fidelity(self) -> Estimate[float]:
        setup, measured = self._setup, self._density_matrix
        if self._sector:
            (block,) = spectra_of(self._terms, self._coeffs, self.beta, self._sector).amplitudes()
            return measured.map(lambda rho: fidelity(rho, block))
        wanted = exact_checks.target(setup.layout, self._coeffs, self.beta / 2, setup.mixed_start)
        return measured.map(lambda rho: exact_checks.fidelity(rho, wanted))


def _acting(words: tuple[str, ...], coeffs: Array) -> dict[str, float]:
    return {
        word: c for word, c in zip(words, coeffs.tolist(), strict=True) if c and word.strip("I")
    }


def _squared_norm(terms: dict[str, float]) -> float:
    return sum(coeff**2 for coeff in terms.values())


def _first(batch: Any) -> Array:
    return batch[0]


def _mixed_state(rho: Array) -> Array:
    return np.eye(len(rho)) / len(rho)
