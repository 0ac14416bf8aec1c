"""The state that METTS returns."""

# ruff: noqa: SLF001

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...errors import SolverError
from ...operators.estimates import Estimate
from ...operators.hamiltonian import read_observable
from ...operators.pauli import commutator
from ...storage import files
from .. import linear_response
from ..accuracy.readings import Reading
from ..sampled import MemberReader, Members, SampledState
from ..state import STATES, State
from ..varqite import state_spec
from ..varqite.run_setup import Setup
from ..varqite.state import VariationalState
from .chains import CHAINS, Cooled
from .exact_cooling import WIDEST, ExactlyCooled
from .integration import energy_integral
from .readers import DeviceReader, reader_of
from .referee import MettsReferee, counts_of_chains

_MOST_DOUBT = 0.05  # Of ln Z for each wire, from the gaps between the β of a sweep.


class MettsState(SampledState):
    """A Gibbs state as the plain mean over circuits without ancillas.

    Args:
        setup: The circuit, and what reads it.
        coeffs: Those of H.
        beta: The inverse temperature.
        cooled: The members, round by round.
        is_promised: Whether the solver has chosen the circuit.
        warmer: The states of its sweep at lower β, ascending.
    """

    _DESCRIBED = ("_setup", "_cooled", "_warmer", "members", "exactly_cooled", "reader")
    _referee: MettsReferee

    def __init__(
        self,
        setup: Setup,
        coeffs: Array,
        beta: float,
        cooled: Cooled,
        is_promised: bool,
        warmer: Sequence["MettsState"] = (),
    ) -> None:
        counts = counts_of_chains(len(cooled.params) // CHAINS)
        super().__init__(setup.layout.terms, coeffs, beta, None, counts)
        self._setup, self._cooled, self._warmer = setup, cooled, tuple(warmer)
        self._referee = MettsReferee(is_promised)

    @functools.cached_property
    def members(self) -> list[VariationalState]:
        """The circuit of each sample. Member k is of chain k modulo 8."""
        return [self._member(row) for row in range(len(self._cooled.params))]

    @functools.cached_property
    def reader(self) -> MemberReader:
        """What reads the members.

        :meta private:
        """
        return reader_of(self._setup, self._cooled.params)

    @functools.cached_property
    def exactly_cooled(self) -> ExactlyCooled | None:
        """The same starts without a circuit, if they can be held.

        :meta private:
        """
        if len(self.wires) > WIDEST:
            return None
        return ExactlyCooled(self._terms, self._coeffs, self.beta, self._cooled.starts)

    @property
    def is_noisy(self) -> bool:
        """Whether a device's noise may have entered its results.

        :meta private:
        """
        return self._setup.backend.noisy

    def without_promise(self) -> "MettsState":
        """This state with results that warn where they are poor.

        :meta private:
        """
        return MettsState(self._setup, self._coeffs, self.beta, self._cooled, False, self._warmer)

    def on(self, device: Any, shots: int | None = None, **options: Any) -> "MettsState":
        """The members measured on a device, all in one batch for each reading. Nothing runs yet.

        ``shots`` are those of each member's circuits. The arguments are those of
        :meth:`VariationalState.on`. ln Z and the entropy still use the sweep as it was.
        """
        setup, is_promised = (
            self._member(0).on(device, shots, **options).setup,
            self._referee.is_promised,
        )
        return MettsState(setup, self._coeffs, self.beta, self._cooled, is_promised, self._warmer)

    def resources(self, observable: Any = None) -> Resources:
        """What measuring an observable, by default H, will run on the device. Nothing runs yet."""
        terms = self._terms if observable is None else read_observable(observable, self.wires)[0]
        return self._setup.reader.cost("expval", terms.words, len(self._cooled.params))

    def save(self, path: files.FilePath) -> None:
        """Write H, the circuit and each member's parameters as JSON, for :func:`load`."""
        files.write(path, "state", self._spec())

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "MettsState":
        """The state that a file or a pickle describes."""
        setup, coeffs, _ = state_spec.from_spec(spec)
        states: list[MettsState] = []
        for part in spec["sweep"]:
            cooled = Cooled(*(checks.real_array(part[name], name) for name in Cooled._fields))
            if {len(array) for array in cooled} != {CHAINS * (len(cooled.params) // CHAINS)}:
                raise ValueError("The members are not those of whole rounds.")
            beta = checks.number(part["beta"], "beta")
            own = setup if part is spec["sweep"][-1] else state_spec.from_spec(part["circuit"])[0]
            states.append(cls(own, coeffs, beta, cooled, spec["is_promised"], states))
        return states[-1]

    def integral_error(self, reading: Reading) -> float:
        """The error of ln Z or of the entropy: that of each energy, and that of the gaps.

        :meta private:
        """
        states = (*self._warmer, self)
        betas, errors = [0.0, *(s.beta for s in states)], [s.error("energy") for s in states]
        weights = (np.append(betas[2:], betas[-1]) - betas[:-1]) / 2
        weights[-1] -= self.beta * (reading.quantity == "entropy")
        return float(np.abs(weights) @ errors / 2**0.5 + self._integral(None)[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return State._of_kind, ("metts",), self.__getstate__()

    def _spec(self) -> dict[str, Any]:
        sweep = [
            state._cooled._asdict() | {"beta": state.beta, "circuit": state._circuit_spec()}
            for state in self._warmer
        ]
        sweep.append(self._cooled._asdict() | {"beta": self.beta})
        own = {"kind": "metts", "sweep": sweep, "is_promised": self._referee.is_promised}
        return self._circuit_spec() | own

    def _circuit_spec(self) -> dict[str, Any]:
        return state_spec.to_spec(self._setup, self._coeffs, self._cooled.path(0, self.beta / 2))

    def _pickled_spec(self) -> dict[str, Any]:
        """Means that a device has measured are kept, so that they are not bought again."""
        known = self.reader.known if isinstance(self.reader, DeviceReader) else {}
        return self._spec() | state_spec.live_parts(self._setup) | {"known": known}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        state = cls.from_spec(spec)
        if isinstance(state.reader, DeviceReader):
            state.reader.known.update(spec["known"])
        return vars(state)

    def _member(self, row: int) -> VariationalState:
        path = self._cooled.path(row, self.beta / 2)
        setup = self._setup._replace(layout=self._setup.layout._replace(initial=path.params[0]))
        return VariationalState(setup, self._coeffs, path)

    @functools.cached_property
    def _members(self) -> Members:  # type: ignore[override]
        """Where a device only measures, it gives the energies. Otherwise the evolutions have."""
        energies = self._cooled.energies[:, -1]
        if self._setup.backend.is_divided:
            energies = self.reader.means(self._terms.words) @ self._coeffs
        return Members(0 * energies, energies - self._constant, self._cooled.variances)

    @functools.cached_property
    def _shares(self) -> Estimate[Array]:
        return self._counts.map(lambda counts: counts / counts.sum())

    def _integral(self, rng: np.random.Generator | None) -> tuple[float, float]:
        """ln Z and the doubt that the gaps of the sweep leave. With ``rng``, it is redrawn."""
        states = [s.resampled(rng) if rng else s for s in (*self._warmer, self) if s.beta]
        acting = self._terms.without_constant(self._coeffs)
        points = [(0.0, self._constant, float(acting @ acting))]
        points += [(s.beta, s._energy().value, s._heat.value / s.beta**2) for s in states]
        integral, doubt = energy_integral(*np.transpose(points))
        return len(self.wires) * float(np.log(2)) - integral, doubt

    def _sampled_log_partition(self) -> Estimate[float]:
        found, doubt = self._integral(None)
        if doubt > _MOST_DOUBT * len(self.wires):
            raise SolverError(
                f"METTS takes ln Z and the entropy from the energies at all lower β, and those are "
                f"too far apart to reach β = {self.beta:.3g}. Use sweep, with more β that begin "
                "where the state is hot. Or use vq.Lanczos(), which gives both at any β."
            )
        return Estimate(found, lambda rng: self._integral(rng)[0])

    def _sampled_entropy(self) -> Estimate[float]:
        found = self._sampled_log_partition().value + self.beta * self._energy().value
        return Estimate(float(np.clip(found, 0, len(self.wires) * np.log(2))))

    def _reading_of_susceptibility(self, observable: Any) -> Reading:
        """β Var M, which holds only where M is conserved."""
        reading, (terms, coeffs) = (
            super()._reading_of_susceptibility(observable),
            read_observable(observable, self.wires),
        )
        field = {
            w: c.real for w, c in zip(terms.words, coeffs.tolist(), strict=True) if w.strip("I")
        }
        own = dict(zip(self._terms.words, self._coeffs.tolist(), strict=True))
        mismatch = max(map(abs, commutator(own, field).values()), default=0.0)
        if mismatch > 1e-12 * np.abs(self._coeffs).max() * np.abs(coeffs).max():
            raise ValueError(
                "METTS gives only the susceptibility of an observable that commutes with H. Use "
                "vq.Lanczos(), or for a circuit vq.VarQITE()."
            )
        sums = field, linear_response.square(field)
        words = tuple({word: None for each in sums for word in each}) or terms.words
        weights = np.array([[each.get(word, 0.0) for word in words] for each in sums])

        def variance(means: Array) -> float:
            mean, square = weights @ means
            return float(self.beta * (square - mean**2))

        # One flipped wire changes M by at most twice the sizes of the words on it.
        is_on_wire = np.array([*map(list, terms.words)]) != "I"
        jump = 2 * (np.abs(coeffs) @ is_on_wire).max()
        return reading._replace(
            read=lambda state: state._expval(words).map(variance), size=self.beta * jump**2
        )


STATES["metts"] = MettsState
