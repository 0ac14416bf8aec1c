"""The interfaces between VarQITE and whatever evaluates its circuit.

Arrays have one row for each problem of a batch. ``angles`` belong to the program's moving rotations
and ``coeffs`` to the Hamiltonian's words, which act on the program's first wires.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.resources import Resources
from ..ansatz.trotter import SECOND_ORDER
from ..devices.account import Account
from ..operators.dynamics import Dynamics
from ..operators.effects import Effects
from ..operators.estimates import Estimate
from ..operators.pauli import shuffled_rows
from ..operators.sector import Sector
from ..tensors.correlators import Precision, correlators
from ..tensors.readings import Readings
from . import local

__all__ = [
    "Backend",
    "Correlations",
    "Estimate",
    "Evolver",
    "Reader",
    "RowReader",
    "System",
    "Task",
]

_OF_A_CIRCUIT = Precision(1e-7, 256, SECOND_ORDER)
Task = Literal[
    "start",
    "system",
    "pullback",
    "probs",
    "probs_pullback",
    "expval",
    "moments",
    "density_matrix",
    "correlations",
    "correlations_of",
    "collapse",
]


class System(NamedTuple):
    """McLachlan's equations ``metric @ velocity = force`` (A ω̇ = C), and the moments of H."""

    metric: Array
    force: Array
    energy: Array
    variance: Array


class SparseMetric:
    """A batch of sparse matrices, for a ``System``. What needs them dense can make an array.

    Each is one of SciPy's, or acts like one and has its own ``solve``, as a ``ChainMetric`` does.
    """

    __array_priority__ = 1.0
    __array_ufunc__ = None

    def __init__(self, matrices: Sequence[Any]) -> None:
        self.matrices = matrices

    def __array__(self, *_: Any, **__: Any) -> Array:
        require_memory(24 * len(self.matrices) * self.matrices[0].shape[0] ** 2, "A dense metric")
        return np.array([matrix.toarray() for matrix in self.matrices])

    def __rmatmul__(self, rows: Array) -> Array:
        return np.array([row @ matrix for row, matrix in zip(rows, self.matrices, strict=True)])

    def sum(self) -> float:
        return float(sum(matrix.sum() for matrix in self.matrices))


class Correlations(NamedTuple):
    """Centred correlations of observables O with the words h, in a purified state.

    Attributes:
        means: ⟨O⟩, with the shape (batch, observables).
        within: Re⟨O h ⊗ I⟩, with the shape (batch, observables, words).
        across: ⟨O ⊗ hᵀ⟩, where hᵀ acts on the ancillas.
    """

    means: Array
    within: Array
    across: Array


class Evolver(ABC):
    """Computes A, C and their pull-back. The evolution loop knows nothing else of a backend.

    Attributes:
        differentiates: Whether it has the pull-backs.
        load: The share of its limit on work that the latest ``system`` took, if it has a limit.
    """

    differentiates = True
    load = 0.0

    @abstractmethod
    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        """The phase-corrected McLachlan system, in the angles or in ``Program.tangents``."""

    @abstractmethod
    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """The gradient, in angles and coeffs, of ``left[0]·C - Σ_r left[r]·A·right[r]``.

        ``left`` and ``right`` have the shape (batch, rank, angles).
        """

    def in_real_time(self) -> Self:
        """This evolver with the force of real time, Im⟨∂ψ|H - E|ψ⟩. It needs no pull-back."""
        raise ValueError(
            "This method gives no force of real time. Leave out method, or name 'kernel', 'state' "
            "or 'hadamard'."
        )

    def session(self) -> contextlib.AbstractContextManager[Any]:
        """Encloses many calls, so that threads or memory can be kept between them."""
        return contextlib.nullcontext()

    def residual_shares(self, angles: Array, coeffs: Array, velocity: Array) -> Array | None:
        """Each system wire's share of the squared residual of one row, if that can be told."""
        return None


class Reader(ABC):
    """Reads probabilities, means and samples of the circuit at given angles.

    Attributes:
        holds_state: Whether ``density_matrix`` is exact and takes no tomography.
        holds_matrix_product: Whether ``matrix_product`` is exact, and always at hand.
    """

    holds_state = holds_matrix_product = False

    @abstractmethod
    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        """Outcome probabilities of some system wires."""

    @abstractmethod
    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The gradient of ``cotangent · probs`` in the angles."""

    @abstractmethod
    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        """The expectation of each word on the system."""

    @abstractmethod
    def density_matrix(self, angles: Array) -> Estimate[Array]:
        """The state of the system wires."""

    def expval_pullback(self, angles: Array, words: tuple[str, ...], cotangent: Array) -> Array:
        """The gradient of ``cotangent · expval`` in the angles, by default by parameter shifts."""
        (rows, count), shifts = angles.shape, np.pi / 2 * np.eye(angles.shape[1])
        points = (angles[:, None] + np.vstack([shifts, -shifts])).reshape(-1, count)
        above, below = np.split(self.expval(points, words).value.reshape(rows, 2 * count, -1), 2, 1)
        return np.einsum("baw,bw->ba", above - below, cotangent) / 2

    def reduced_state(self, angles: Array, wires: tuple[int, ...], n: int) -> Estimate[Array]:
        """The state of a few of the ``n`` system wires."""
        return local.reduced_state(lambda words: self.expval(angles, words), wires, n)

    @property
    def correlates(self) -> bool:
        """Whether it implements :meth:`correlations`."""
        return type(self).correlations is not Reader.correlations

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        """The correlations of H's words with the outcomes of ``wires``, or for ``None`` themselves.

        ``partners`` holds the ancilla of each system wire. The two are the subject of the cost.
        """
        raise ValueError("This method has no thermofield gradient. Use another gradient.")

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        """The correlations between any words, for a susceptibility where no state is held."""
        raise ValueError("This method reads no correlations across the Bell pairs. Use another.")

    def counts(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        """How often each outcome occurs in ``shots`` measurements of a batch of one."""
        probs = self.probs(angles, wires).value[0].astype(float)
        return rng.multinomial(shots, probs / probs.sum())

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        """``shots`` measurements of a batch of one, as rows of bits in random order."""
        return shuffled_rows(self.counts(angles, wires, shots, rng), rng)

    def samples_in(
        self,
        angles: Array,
        wires: tuple[int, ...],
        basis: str,
        rng: np.random.Generator,
        shots: int,
    ) -> Array:
        """:meth:`samples` with each wire read in its letter of ``basis``."""
        raise ValueError(
            "This method draws shots only in Z. Draw them on a device, with state.on(device)."
        )

    def collapsed(self, angles: Array, basis: str, rng: np.random.Generator) -> Array:
        """One shot of each state of a batch, with a letter of ``basis`` for each system wire."""
        raise ValueError("This method cannot measure a whole state. Leave out method.")

    def followed(self, angles: Array, dynamics: Dynamics) -> Array:
        """The answer of the circuit of a batch of one and a Trotter circuit, without a device."""
        if (state := self.matrix_product(angles)) is None:
            raise ValueError(
                "This circuit is too entangled to be followed in real time. For a chain use "
                "method='mps' or vq.MatrixProduct(), and for up to 24 wires vq.Lanczos()."
            )
        return correlators(state, dynamics, _OF_A_CIRCUIT)

    def matrix_product(self, angles: Array) -> Readings | None:
        """The state of a batch of one as a matrix product, if it is at hand in that form."""
        return None

    def truncation(self, angles: Array) -> float:
        """An estimate of the error that truncation causes in the mean of any term."""
        return 0.0


class RowReader(ABC):
    """Reads the probability of rows of shots in any bases. ``angles`` are those of one state."""

    @abstractmethod
    def log_probs(self, angles: Array, effects: Effects) -> Array:
        """ln p of each row."""

    @abstractmethod
    def log_probs_pullback(self, angles: Array, effects: Effects, cotangent: Array) -> Array:
        """The gradient of ``cotangent · log_probs`` in the angles."""

    @abstractmethod
    def row_correlations(
        self,
        angles: Array,
        effects: Effects,
        partners: tuple[int, ...],
        weights: tuple[Array, Array],
    ) -> Array:
        """Re⟨E O⟩ / ⟨E⟩ - ⟨O⟩, for each row's POVM element E and some operators O.

        Each O has a row in both ``weights``: one for the words, one for their mirror images.
        """


class Backend(Evolver, Reader):
    """Evolves and reads one program under one list of Pauli words, and prices that work.

    To add one, implement the abstract methods and list a ``Method`` in ``choice.BACKENDS``.

    Attributes:
        noisy: Whether results may hold the noise of a device, so that a low residual proves little.
        keeps_derivatives: Whether further pull-backs at one point cost no circuit.
        portable: Whether a copy works in another process.
        truncates: Whether it holds no whole state, so that states are judged wire by wire.
        resolution: The size of what it drops, if it truncates.
    """

    noisy = False
    keeps_derivatives = False
    portable = True
    truncates = False
    resolution = 0.0

    @property
    def evolver(self) -> "Backend":
        """What computes A and C, which is another backend only where the work is divided."""
        return self

    @property
    def is_divided(self) -> bool:
        """Whether a device only measures what another backend has evolved."""
        return self.evolver is not self

    def start(self, coeffs: Array) -> "Backend":
        """The backend for one run, calibrated if it needs that."""
        return self

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        """The cost of one call on ``rows`` rows; ``subject`` is the call's wires or words."""
        return Resources()

    def counts_quickly(self, task: Task) -> bool:
        """Whether :meth:`cost` answers within seconds."""
        return True

    def identity(self) -> Any:
        """JSON for what decides the results beside the solver's own settings."""
        return False

    def calibration(self) -> dict[str, Any]:
        """What :meth:`start` has fixed for the measurements of one run, as plain data."""
        return {}

    def with_calibration(self, calibration: dict[str, Any]) -> "Backend":
        """This backend with the :meth:`calibration` of a stored state."""
        return self

    def with_shots(self, shots: int) -> "Backend":
        """This backend, with its calibration, at another number of shots."""
        raise ValueError("This state is read from a state vector, so it has no shots.")

    def projected(self, sector: Sector) -> "Backend":
        """This backend with its results and their pull-backs post-selected on the ancillas."""
        raise NotImplementedError("This method does not train at a fixed particle number.")

    def with_account(self, account: Account | None) -> "Backend":
        """This backend with its measurements covered by the account's budget and checkpoint."""
        return self

    def qnodes(self, task: Task, angles: Callable[[Any], Any]) -> list[Any]:
        """A task's circuits, as QNodes of parameters that ``angles`` turns into angles."""
        raise ValueError("qnodes needs a device and shots, or method='hadamard' or 'overlap'.")
