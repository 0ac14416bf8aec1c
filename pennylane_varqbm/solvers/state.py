"""The interface of the states that solvers return.

A subclass gives its plain results. Each public method has them judged by the state's referee.
"""

# ruff: noqa: SLF001

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from scipy.special import entr

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..backends.local import reduced_state
from ..errors import SolverError
from ..operators.bases import LETTERS, measured_in_mixture, read_recipes
from ..operators.conservation import require_conserved, unshifted
from ..operators.dynamics import Dynamics, Sums
from ..operators.estimates import Estimate
from ..operators.hamiltonian import read_hamiltonian, read_observable
from ..operators.pauli import shuffled_rows, spread
from ..operators.sector import Sector
from ..operators.terms import Terms, Word, as_operator, wire_labels
from ..storage.pickles import Pickled
from ..storage.specs import as_tuples
from ..tensors.readings import Readings
from . import curves, linear_response
from .accuracy.cures import solver_of_any_shape
from .accuracy.readings import Reading, Referee
from .accuracy.table import CURVES, Scale

_NUMBERS = ("energy", "entropy", "heat_capacity", "free_energy", "log_partition", "susceptibility")
_ROUNDING = 1e-9  # Below this share of a sum with its constant, no unit of error is resolved.
_MOST_DRAWS = 1000  # For each row that has the counts of particles.


class State(Pickled, ABC):
    """A state of the system wires.

    With ``stderr=True``, a method returns its value and the standard error from the shots of that
    measurement, which is zero without shots. Errors of the preparation are not part of it.

    Attributes:
        wires: The system wires. The first is the leftmost bit of every outcome.
        beta: The inverse temperature; twice the imaginary time after ``evolve``, and so 0
            after :class:`VarQRTE`.

    Example:
        >>> state = vq.Exact().gibbs({"ZI": 1.0})
        >>> round(state.energy, 2), round(state.entropy, 2)
        (-0.76, 1.06)
    """

    _DESCRIBED: ClassVar[tuple[str, ...]] = (
        *("_terms", "_coeffs", "_sector", "wires", "beta"),
        *("_referee", "_last_field", "_last_curves"),
    )
    _referee: Referee | None = None
    _last_field: Any = None  # The observable of the last susceptibility.
    _last_curves: Mapping[str, curves.Curve] = MappingProxyType({})
    _is_exact = False

    def __init__(
        self, terms: Terms, coeffs: Array, beta: float, sector: Sector | None = None
    ) -> None:
        self._terms, self._coeffs, self._sector = terms, coeffs, sector
        self.wires, self.beta = terms.wires, beta

    @property
    def hamiltonian(self) -> Any:
        """H, as a PennyLane operator."""
        return as_operator(*self._plain)

    @property
    def acceptance(self) -> float:
        """With ``particles``, the share of a circuit's shots whose ancillas have those counts."""
        return 1.0

    @property
    def _plain(self) -> tuple[Terms, Array]:
        """H, without the chemical potential that a solver has added."""
        held = self._terms, self._coeffs
        return unshifted(self._sector, *held) if self._sector else held

    @property
    def energy(self) -> float:
        """⟨H⟩."""
        return float(self._accurate(self._reading_of("energy")).value)

    @property
    def log_partition(self) -> float:
        """ln Z."""
        return float(self._accurate(self._reading_of("log_partition")).value)

    @property
    def entropy(self) -> float:
        """The entropy β⟨H⟩ + ln Z, in nats."""
        return float(self._accurate(self._reading_of("entropy")).value)

    @property
    def free_energy(self) -> float:
        """-ln Z / β."""
        log_partition = self.log_partition  # A state that has none refuses here.
        return -log_partition / self.beta if self.beta else -np.inf

    @property
    def heat_capacity(self) -> float:
        """-β² dE/dβ, of the whole system and in units of Boltzmann's constant."""
        return self._accurate_heat.value

    @property
    def heat_capacity_stderr(self) -> float:
        """The standard error of the heat capacity from its shots, which is zero without shots."""
        return float(self._accurate_heat.stderr())

    def error(self, reading: Any, observable: Any = None) -> float:
        """An estimate of how far a quantity is from that of the true Gibbs state.

        It covers the solver's own error, and on a device the shots and the noise of the value that
        was last measured. It is seldom far below the true error, and is infinite where nothing is
        known.

        Args:
            reading: ``"energy"``, ``"entropy"``, ``"heat_capacity"``, ``"free_energy"``,
                ``"log_partition"``, ``"susceptibility"``, or an observable as for :meth:`expval`.
                ``"correlator"``, ``"spectrum"`` and ``"quench"`` give the largest error in the
                last result of that method.
            observable: The M of a susceptibility. By default that of the last one that was read.

        Example:
            >>> state = vq.VarQITE(steps=4).gibbs({"Z": 0.5})
            >>> round(state.error("energy"), 3), round(state.error(qp.Z(0)), 3)
            (0.003, 0.006)
        """
        if not (isinstance(reading, str) and reading.strip("IXYZixyz")):
            return self._error(self._reading_of_observable(reading))
        name = checks.choice(reading, (*_NUMBERS, *CURVES), "A quantity that is no observable")
        if name in CURVES:
            if (curve := self._last_curves.get(name)) is None:
                raise ValueError(f"That is the error of the last {name}. Call state.{name} first.")
            return (self._error(curve.reading) + curve.neglected) * float(curve.units.max())
        if name == "susceptibility":
            if (observable := self._last_field if observable is None else observable) is None:
                raise ValueError("Name its observable, as in state.error('susceptibility', M).")
            return self._error(self._reading_of_susceptibility(observable))
        if name == "free_energy":
            return self.error("log_partition") / self.beta if self.beta else 0.0
        return self._error(self._reading_of(name))

    def susceptibility(self, observable: Any, *, stderr: bool = False) -> Any:
        """d⟨M⟩/dh at h = 0, for the Gibbs state of H - hM. M need not commute with H.

        M is the ``observable``, in any form that :meth:`expval` takes.

        Example:
            >>> state = vq.Exact().gibbs(qp.Z(0), beta=1.0)
            >>> round(state.susceptibility(qp.Z(0)), 2), round(state.susceptibility(qp.X(0)), 2)
            (0.42, 0.76)
        """
        reading, self._last_field = self._reading_of_susceptibility(observable), observable
        return _report(self._accurate(reading), stderr)

    def density_matrix(self, wires: Any = None, *, stderr: bool = False) -> Any:
        """ρ, or the reduced state of up to 6 ``wires``.

        Where the device returns no state, ρ is measured, once, with 3ⁿ circuits.
        """
        positions = self._terms.positions(wires)
        is_whole = positions == self._terms.positions(None)
        reading = Reading(
            "density_matrix",
            lambda state: state._density_matrix if is_whole else state._reduced_state(positions),
            when_mixed=lambda rho: np.eye(len(rho)) / len(rho),
        )
        return _report(self._accurate(reading).map(lambda rho: rho.astype(complex)), stderr)

    def probs(self, wires: Any = None, *, stderr: bool = False) -> Any:
        """The outcome probabilities of ``wires`` (by default all), ordered as in ``qp.probs``."""
        return _report(self._accurate(self._reading_of_probs(self._terms.positions(wires))), stderr)

    def expval(self, observable: Any, *, stderr: bool = False) -> Any:
        """The expectation of any operator, given in a form that a Hamiltonian may have.

        It is complex if the operator is not Hermitian.

        Example:
            >>> state = vq.Exact().gibbs({"ZI": 1.0})
            >>> round(state.expval(qp.Z(0)), 2)
            -0.76
        """
        return _report(self._accurate(self._reading_of_observable(observable)), stderr)

    def correlations(
        self,
        paulis: str = "ZZ",
        wires: Any = None,
        *,
        connected: bool = False,
        stderr: bool = False,
    ) -> Any:
        """The matrix ⟨PᵢQⱼ⟩ over ``wires`` (by default all), for two letters P and Q.

        With ``connected``, ⟨Pᵢ⟩⟨Qⱼ⟩ is taken off. The diagonal is the real part of ⟨PᵢQᵢ⟩, which is
        1 for equal letters and 0 for others.

        Example:
            >>> vq.Exact().gibbs({"ZZ": -1.0}).correlations("ZZ").round(2)
            array([[1.  , 0.76],
                   [0.76, 1.  ]])
        """
        if not isinstance(paulis, str) or len(paulis) != 2 or paulis.upper().strip("XYZ"):
            raise ValueError(
                f"paulis must be two of the letters X, Y and Z, as in 'ZZ', not {paulis!r}."
            )
        positions = self._terms.positions(wires)
        first, second = ([(letter, (k,)) for k in positions] for letter in paulis.upper())

        def matrix(found: tuple[Array, Array, Array]) -> Array:
            covariances, first_means, second_means = found
            return covariances if connected else covariances + np.outer(first_means, second_means)

        reading = Reading(
            "correlation",
            lambda state: state._pair_means(first, first if first == second else second).map(
                matrix
            ),
            when_mixed=np.eye(len(first)) * (first == second),
            size=len(first) ** 0.5,
        )
        return _report(self._accurate(reading), stderr)

    def correlator(self, A: Any, B: Any, times: Any, *, stderr: bool = False) -> Any:
        """⟨A(t) B⟩ at each time, with A(t) = exp(iHt) A exp(-iHt). It is complex.

        A and B are in any form that :meth:`expval` takes, and need not be Hermitian. A list in
        place of A adds a first axis to the result.

        Example:
            >>> state = vq.Exact().gibbs(qp.Z(0) / 2, beta=2.0)
            >>> state.correlator(qp.X(0), qp.X(0), [0.0, 1.0]).round(2)
            array([1.  +0.j  , 0.54-0.64j])
        """
        return self._read_curve(curves.correlator(self._subject, A, B, times), stderr)

    def spectrum(self, A: Any, omegas: Any, width: float, *, stderr: bool = False) -> Any:
        """∫ dt exp(iωt - (width t)² / 2) ⟨A†(t) A⟩ / 2π at each ω of ``omegas``.

        Each transition by A gives a Gaussian line at the energy that it takes, with the standard
        deviation ``width``. That needs times up to 3.5 / width. A list in place of A adds a first
        axis to the result.

        Example:
            >>> state = vq.Exact().gibbs(qp.Z(0) / 2, beta=2.0)
            >>> state.spectrum(qp.X(0), [-1.0, 0.0, 1.0], width=0.2).round(2)
            array([0.24, 0.  , 1.76])
        """
        return self._read_curve(curves.spectrum(self._subject, A, omegas, width), stderr)

    def quench(self, H_after: Any, O: Any, times: Any, *, stderr: bool = False) -> Any:  # noqa: E741
        """⟨O⟩ at each time after the Hamiltonian is switched to ``H_after``.

        A list in place of O adds a first axis to the result, which is real if all are Hermitian.

        Example:
            >>> vq.Exact().gibbs(-qp.Z(0)).quench(qp.X(0), qp.Z(0), [0.0, np.pi / 2]).round(2)
            array([ 0.76, -0.76])
        """
        return self._read_curve(curves.quench(self._subject, H_after, O, times), stderr)

    def sample(
        self, shots: int, seed: Any = None, wires: Any = None, *, bases: Any = None
    ) -> Array:
        """``shots`` rows of bits in random order. Readout mitigation does not apply to them.

        ``bases`` are letters or recipes, as :class:`Snapshots` takes them: one for all wires, one
        for each, or such a row for each shot. By default all are Z. A device runs one circuit for
        each distinct row.

        Example:
            >>> vq.Exact().gibbs({"XI": -9.0, "IZ": 9.0}).sample(2, seed=0, bases="XZ")
            array([[0, 1],
                   [0, 1]])
        """
        positions, rng = self._terms.positions(wires), self._generator(seed)
        shots = checked_shots(shots, len(self.wires))
        recipes = read_recipes("Z" if bases is None else bases, shots, len(positions))
        if bases is not None and (recipes != LETTERS.index("Z")).any():
            return self._samples_in(positions, recipes, rng)
        if self._sector is None:
            return self._samples(positions, shots, rng)
        sector, everywhere = self._sector, self._terms.positions(None)

        def draw(count: int) -> Array:
            """An inexact state's rows need not have the counts."""
            rows = self._samples(everywhere, count, rng)
            return rows[sector.holds(rows)][:, positions]

        return drawn_until(draw, shots)

    def matrix_product(self) -> Readings | None:
        """The state in that form, if it is at hand.

        :meta private:
        """
        return None

    def means(self, words: tuple[str, ...]) -> Array:
        """The means of some Pauli words on all wires.

        :meta private:
        """
        return self._expval(words).value

    def covariances(self, first: Sequence[Word], second: Sequence[Word]) -> Array:
        """The covariances between two lists of words on one wire each.

        :meta private:
        """
        return self._pair_means(first, second).value[0]

    def given(self, bits: dict[int, int]) -> Readings | None:
        """The matrix product given these bits on these positions, or ``None`` if they never occur.

        :meta private:
        """
        whole = self.matrix_product()
        assert whole
        return whole.given(bits)

    def fidelity(self, *, stderr: bool = False) -> Any:
        """The squared Uhlmann fidelity of :meth:`density_matrix` with the exact state."""
        return _report(self._fidelity(), stderr)

    def __repr__(self) -> str:
        wires = f"wires {list(self.wires)}" if len(self.wires) <= 12 else f"{len(self.wires)} wires"
        return f"<{type(self).__name__} on {wires}, beta={self.beta:g}>"

    def _accurate(self, reading: Reading) -> Estimate[Any]:
        return self._referee.read(self, reading) if self._referee else reading.read(self)

    def _error(self, reading: Reading) -> float:
        return self._referee.error(self, reading) if self._referee else np.inf

    @property
    def _subject(self) -> curves.Subject:
        terms, coeffs = self._plain
        hamiltonian = Sums.of(terms.words, terms.without_constant(coeffs)[None])
        return curves.Subject(hamiltonian, self.wires, True, self._is_exact)

    def _read_curve(self, curve: curves.Curve, stderr: bool) -> Any:
        found = self._accurate(curve.reading)
        self._last_curves = {**self._last_curves, curve.name: curve}
        return _report(found.map(curve.result), stderr)

    def _dynamics(self, dynamics: Dynamics) -> Estimate[Array]:
        other = solver_of_any_shape(len(self.wires)) or "vq.MatrixProduct()"
        raise ValueError(
            f"This state cannot be followed in real time. Use {other}, or vq.VarQITE for a circuit."
        )

    def _reading_of(self, name: str) -> Reading:
        """The reading of the energy, ln Z, the entropy or the heat capacity."""
        energy = self._reading_of_hamiltonian
        constant, most_entropy = energy.when_mixed, len(self.wires) * float(np.log(2))
        if name == "energy":
            scale = Scale(energy.scale.unit, constant=constant)
            return energy._replace(quantity=name, read=lambda state: state._energy(), scale=scale)
        if name == "heat_capacity":
            return Reading(name, lambda state: state._heat, name, size=len(self.wires) / 10)
        size = max(1.0, self.beta * energy.size)
        if name == "entropy":
            return Reading(
                name, lambda state: Estimate(state._entropy()), name, Scale(), most_entropy, size
            )
        scale = Scale(constant=-self.beta * constant)
        when_mixed = most_entropy - self.beta * constant
        return Reading(
            name, lambda state: Estimate(state._log_partition()), name, scale, when_mixed, size
        )

    @functools.cached_property
    def _reading_of_hamiltonian(self) -> Reading:
        terms, coeffs = self._plain
        return _reading_of_sum(terms.words, coeffs)

    def _reading_of_observable(self, observable: Any) -> Reading:
        terms, coeffs = read_observable(observable, self.wires)
        return _reading_of_sum(terms.words, coeffs)

    def _reading_of_probs(self, positions: tuple[int, ...]) -> Reading:
        when_mixed = 0.5 ** len(positions)
        return Reading("distribution", lambda state: state._probs(positions), when_mixed=when_mixed)

    def _reading_of_susceptibility(self, observable: Any) -> Reading:
        """Its unit is a word's response, which the temperature or a wire's bandwidth limits."""
        terms, coeffs = read_hamiltonian(observable, self.wires, "observable")
        if self._sector:
            require_conserved(self._sector, terms, coeffs, "observable")
        coeffs, n = terms.without_constant(coeffs), len(self.wires)
        bandwidth = 2 * np.abs(Terms.without_constant(*self._plain)).sum() / n
        unit = coeffs @ coeffs / max(1, np.count_nonzero(coeffs))
        unit *= self.beta / max(1.0, self.beta * bandwidth)
        return Reading(
            "susceptibility",
            lambda state: state._susceptibility(terms.words, coeffs),
            ("susceptibility", sum_key(terms.words, coeffs)),
            Scale(unit),
            size=unit * n / 10,
        )

    @functools.cached_property
    def _accurate_heat(self) -> Estimate[float]:
        return self._accurate(self._reading_of("heat_capacity"))

    @functools.cached_property
    def _density_matrix(self) -> Estimate[Array]:
        return self._measure_density_matrix()

    @functools.cached_property
    def _heat(self) -> Estimate[float]:
        return self._heat_capacity()

    def _pickled_spec(self) -> dict[str, Any]:
        return {
            "words": self._terms.words,
            "wires": self.wires,
            "labelled": self._terms.labelled,
            "coeffs": self._coeffs,
            "beta": self.beta,
            "particles": as_tuples(self._sector),
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        terms, coeffs, sector = read_problem(spec)
        hamiltonian = {"_terms": terms, "_coeffs": coeffs, "_sector": sector}
        return hamiltonian | {"wires": terms.wires, "beta": spec["beta"]}

    @classmethod
    def _of_kind(cls, kind: str) -> "State":
        """An empty state of a class that is not public, for its pickle to fill."""
        return object.__new__(STATES[kind])

    def _heat_capacity(self) -> Estimate[float]:
        coeffs = self._terms.without_constant(self._coeffs)
        return self._susceptibility(self._terms.words, coeffs).map(lambda x: self.beta * x)

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        hamiltonian = dict(
            zip(
                self._terms.words,
                self.beta * self._terms.without_constant(self._coeffs),
                strict=True,
            )
        )
        sums = hamiltonian, dict(zip(words, coeffs, strict=True))
        roots = self._density_matrix.map(linear_response.square_root)
        return roots.map(lambda root: self.beta * linear_response.from_root(root, *sums))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        probs = self._probs(positions).value
        return shuffled_rows(rng.multinomial(shots, probs / probs.sum()), rng)

    def _samples_in(self, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        if whole := self.matrix_product():
            return whole.samples(positions, len(recipes), rng, recipes)
        root = linear_response.square_root(self._density_matrix.value)
        return measured_in_mixture(root, positions, recipes, rng)

    def _generator(self, seed: Any) -> np.random.Generator:
        return checks.generator(seed)

    def _observable(self, words: tuple[str, ...], coeffs: Array) -> Estimate[Any]:
        return self._expval(words).map(lambda means: (means @ coeffs).item())

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        """The covariances of two lists of words on one wire each, and the means of each list."""
        n, size = len(self.wires), len(first)
        pairs = [
            spread(p + q, (*i, *j), n) if i != j else "I" * n
            for (p, i), (q, j) in itertools.product(first, second)
        ]
        singles = [spread(*word, n) for word in (*first, *second)]
        words, places = np.unique([*pairs, *singles], return_inverse=True)

        def centred(found: Array) -> tuple[Array, Array, Array]:
            products, first_means, second_means = np.split(found[places], [size**2, size**2 + size])
            products = products.reshape(size, size)
            np.fill_diagonal(products, float(first == second))
            return products - np.outer(first_means, second_means), first_means, second_means

        return self._expval(tuple(words.tolist())).map(centred)

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        return reduced_state(self._expval, positions, len(self.wires))

    def _entropy(self) -> float:
        return self.beta * self._energy().value + self._log_partition()

    @abstractmethod
    def _energy(self) -> Estimate[float]: ...

    @abstractmethod
    def _log_partition(self) -> float: ...

    @abstractmethod
    def _measure_density_matrix(self) -> Estimate[Array]: ...

    @abstractmethod
    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]: ...

    @abstractmethod
    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]: ...

    @abstractmethod
    def _fidelity(self) -> Estimate[float]: ...


class _OnlyOfCircuits:
    """Stands for a method that only a variational state has, to say so where it is missed."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, state: Any, owner: type) -> Any:
        raise AttributeError(
            f"{owner.__name__} has no circuit, and so no {self._name!r}. Prepare the state with "
            "vq.VarQITE."
        )


class CircuitFreeState(State):
    """A state that was computed without a circuit."""

    on, circuit, to_openqasm, save = (_OnlyOfCircuits() for _ in range(4))

    def __reduce__(self) -> tuple[Any, ...]:
        kind = next(name for name, listed in STATES.items() if listed is type(self))
        return State._of_kind, (kind,), self.__getstate__()


# The classes of states that are not public, under the names that pickles know them by.
STATES: dict[str, type[State]] = {}


def read_problem(spec: dict[str, Any]) -> tuple[Terms, Array, Sector | None]:
    """The Pauli words, their coefficients and any fixed particle numbers in a state's spec."""
    terms = Terms(spec["words"], wire_labels(spec["wires"]), spec["labelled"])
    if any(len(word) != len(terms.wires) or word.strip("IXYZ") for word in terms.words):
        raise ValueError("The words are no Pauli strings on the wires.")
    coeffs = checks.vector(spec["coeffs"], len(terms.words), "coeffs")
    return terms, coeffs, Sector(*spec["particles"]) if spec["particles"] else None


def checked_shots(shots: Any, width: int) -> int:
    """The number of rows to draw, if they fit into memory."""
    shots = checks.integer(shots, "shots")
    require_memory(shots * (16 + 16 * width), f"Drawing {shots:,} rows", "Draw fewer at once.")
    return shots


def drawn_until(draw: Callable[[int], Array], shots: int) -> Array:
    """So many rows, from draws that keep only those with the counts of particles."""
    rows, drawn = draw(shots), shots
    while len(rows) < shots:
        if drawn > _MOST_DRAWS * (len(rows) + 10):
            raise SolverError(
                f"Only {len(rows)} of {drawn:,} shots have the counts of particles. Use a "
                "better state, or a device with less noise."
            )
        wanted = (shots - len(rows)) * (drawn + 1) // (len(rows) + 1)
        wanted = min(wanted + (wanted + 99) // 10, 10 * drawn)
        rows, drawn = np.vstack([rows, draw(wanted)]), drawn + wanted
    return rows[:shots]


def von_neumann(rho: Array) -> Array:
    """The entropy of each density matrix, in nats."""
    entropies = entr(np.maximum(np.linalg.eigvalsh(rho), 0)).sum(axis=-1)
    return np.clip(entropies, 0, np.log(rho.shape[-1]))


def fidelity(rho: Array, amplitudes: Array) -> float:
    """The squared Uhlmann fidelity of ρ with the state M M† that has these amplitudes M."""
    values = np.linalg.eigvalsh(amplitudes.conj().T @ rho @ amplitudes)
    return min(1.0, float(np.sqrt(np.maximum(values, 0)).sum() ** 2))


def sum_key(words: Sequence[str], coeffs: Any) -> tuple[tuple[str, complex], ...]:
    """What identifies a sum of words, in whatever order it was written."""
    pairs = zip(words, np.asarray(coeffs).tolist(), strict=True)
    return tuple(sorted(pair for pair in pairs if pair[1]))


def _reading_of_sum(words: tuple[str, ...], coeffs: Array) -> Reading:
    acts = np.array([bool(word.strip("I")) for word in words])
    sizes = np.abs(coeffs[acts & (coeffs != 0)])
    unit = max(sizes.mean() if sizes.size else 0.0, _ROUNDING * np.abs(coeffs).sum())
    return Reading(
        "observable",
        lambda state: state._observable(words, coeffs),
        sum_key(words, coeffs),
        Scale(unit, max(1, sizes.size)),
        coeffs[~acts].sum(),
        max(unit, float(np.linalg.norm(sizes))),
    )


def _report(estimate: Estimate[Any], stderr: bool) -> Any:
    return (estimate.value, estimate.stderr()) if stderr else estimate.value
