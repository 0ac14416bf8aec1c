"""The interface between models and solvers: all that a model knows of a solver.

Arrays have one row for each problem of a batch, and ``wires`` are positions in the system.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from ..defaults import Defaults, current
from ..effects import LEAST_PROBABILITY, Effects
from ..errors import MissingPartError
from ..hamiltonian import read_hamiltonian
from ..resources import Resources
from ..terms import Terms
from .state import State

JACOBIAN = 2  # The order of an evaluation that reads a whole ``Response``; 1 is one pull-back.
_BATCH = 20_000  # Rows whose scores are held at once.
_EARLIER_NAMES = {"afford": "check_budget", "vouch": "warn_if_poor"}


class Quality(NamedTuple):
    """The worst figures of a batch.

    Attributes:
        residual: The integrated residual.
        error: 1 - F of the circuit without noise, as far as that is known.
        noisy_error: A lower bound on 1 - F of the state that the device made.
        gradient_error: The estimated relative error of an approximate gradient.
        bias: The largest error in the mean of a term, for the circuit without noise.
        lost_start: ``error``, where the start was not maximally mixed and may be the cause.
        truncation: The estimated error that truncation causes in the mean of a term.
        row_error: The same for ln p of the least likely rows.
    """

    residual: float = 0.0
    error: float = 0.0
    noisy_error: float = 0.0
    gradient_error: float = 0.0
    bias: float = 0.0
    lost_start: float = 0.0
    truncation: float = 0.0
    row_error: float = 0.0

    @classmethod
    def worst(cls, qualities: Iterable["Quality"]) -> "Quality":
        """The highest of each figure."""
        return cls(*map(max, zip(*qualities, strict=True)))


class Response(NamedTuple):
    """Means, with the shape (batch, means), and their derivatives along one more axis."""

    means: Array
    slopes: Array


class Sensitivity(NamedTuple):
    """The means of one state, with what their use for error bars needs.

    Attributes:
        slopes: Their derivatives along each direction.
        resolution: The relative size below which those are errors of the method.
        bias: The means less those of the Gibbs state, or zeros where that is not known.
    """

    means: Array
    slopes: Array
    resolution: float
    bias: Array


class Prepared(Protocol):
    """Gibbs states, one for each row of coefficients."""

    @property
    def log_partition(self) -> Array:
        """ln Z."""

    def probs(self, wires: tuple[int, ...]) -> Array:
        """Outcome probabilities."""

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · probs`` along each direction given to ``prepare``."""

    def expval(self, words: tuple[str, ...]) -> Array:
        """The expectation of each word."""

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """``probs(wires)`` along each direction, or with ``None`` the words' means in the
        coefficients. Only natural-gradient steps need it, and it may be approximate.
        """

    def noise(self) -> Array:
        """Roughly 1 / N, if a row's results scatter like the frequencies of N exact samples."""

    def quality(self) -> Quality:
        """How far to trust the states. It runs no circuit on the device."""

    def state(self) -> State:
        """The state of a batch of one."""


class Likelihood(ABC):
    """The probabilities of rows of shots in one Gibbs state.

    Derivatives are along the directions that the solver was given. A row's *score* is the
    derivative of its ln p.

    Attributes:
        log_probs: ln p of each row.
    """

    log_probs: Array

    def __init__(self, effects: Effects) -> None:
        self.effects = effects

    @abstractmethod
    def scores(self, rows: Array | slice) -> Array:
        """Those of some rows. They may be approximate where :meth:`pullback` does not use them."""

    @abstractmethod
    def quality(self) -> Quality:
        """How far to trust the state."""

    def pullback(self, cotangent: Array) -> Array:
        """The derivative of ``cotangent · log_probs``."""
        parts = (cotangent[rows] @ self.scores(rows) for rows in self.effects.chunks(_BATCH))
        return sum(parts, next(parts))

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the scores, over rows with these shares."""
        mean, squares = np.zeros(()), np.zeros(())
        for rows in self.effects.chunks(_BATCH):
            scores = self.scores(rows)
            mean, squares = mean + shares[rows] @ scores, squares + scores.T * shares[rows] @ scores
        return mean, squares - np.outer(mean, mean)

    def noise(self, shares: Array) -> tuple[float, float]:
        """As ``Prepared.noise``, and the variance that it gives the mean of ``log_probs``."""
        return 0.0, 0.0


class OutcomeLikelihood(Likelihood):
    """For rows that were read in Z, from the distribution of their wires. Any solver has that."""

    def __init__(self, prepared: Prepared, effects: Effects, shots: int | None) -> None:
        super().__init__(effects)
        self._prepared, self._outcomes = prepared, prepared.probs(effects.wires)[0]
        # An outcome that no shot gave counts as half a shot.
        self._probs = effects.of_distribution(self._outcomes).clip(
            0.5 / shots if shots else LEAST_PROBABILITY
        )
        self.log_probs = np.log(self._probs)

    def pullback(self, cotangent: Array) -> Array:
        slopes = self.effects.sum_on_outcomes(cotangent / self._probs)
        return self._prepared.probs_pullback(self.effects.wires, slopes[None])[0]

    def scores(self, rows: Array | slice) -> Array:
        columns = map(self.effects.take(rows).of_distribution, self._slopes.T)
        return np.transpose([*columns]) / self._probs[rows, None]

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        return self.pullback(shares), super().score_moments(shares)[1]

    def quality(self) -> Quality:
        return self._prepared.quality()

    def noise(self, shares: Array) -> tuple[float, float]:
        noise, slopes = (
            self._prepared.noise()[0],
            self.effects.sum_on_outcomes(shares / self._probs),
        )
        return float(noise), float(
            noise * max(0, self._outcomes @ slopes**2 - (self._outcomes @ slopes) ** 2)
        )

    @functools.cached_property
    def _slopes(self) -> Array:
        return self._prepared.response(self.effects.wires).slopes[0]


def read_betas(betas: Any) -> Array:
    """The inverse temperatures of a sweep."""
    is_lazy = isinstance(betas, Iterable) and not hasattr(betas, "shape")
    found = checks.real_array(list(betas) if is_lazy else betas, "betas")
    if found.ndim != 1 or not found.size or (found < 0).any():
        raise ValueError(
            f"betas must list inverse temperatures >= 0, as in [0.5, 1.0], not be {betas!r:.60}."
        )
    return found


class Solver(ABC):
    """Prepares Gibbs states. A solver holds only settings, so it can be shared.

    A new solver must implement :meth:`prepare`. The other methods suit one that runs no circuits.

    Attributes:
        shots: The shots behind each measured number, or ``None`` if there is no shot noise.
        max_circuits: The most circuits that one run may take, or ``None``.
        max_qpu_seconds: The same for its estimated time on a processor.
        evolves: Whether a state costs so much more than its Fisher matrix that training should
            take natural-gradient steps.
    """

    shots: int | None = None
    max_circuits: int | None = None
    max_qpu_seconds: float | None = None
    evolves: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """A method that 0.2.0 knew by another name may be written and called under either."""
        super().__init_subclass__(**options)
        for names in _EARLIER_NAMES.items():
            for written, other in (names, names[::-1]):
                if written in vars(cls) and other not in vars(cls):
                    setattr(cls, other, vars(cls)[written])

    @property
    def portable(self) -> bool:
        """Whether a copy works in another process. If not, ``n_jobs`` has no effect."""
        return True

    @property
    def truncates(self) -> bool:
        """Whether it holds no whole state, and so reaches long chains."""
        return False

    @property
    def reads_rows(self) -> bool:
        """Whether :meth:`likelihood` needs no distribution, and so takes rows of any width."""
        return False

    @property
    def reads_any_basis(self) -> bool:
        """Whether :meth:`likelihood` takes shots in other bases than Z."""
        return False

    @abstractmethod
    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> Prepared:
        """A batch of states. ``directions`` are rows of coefficients to differentiate along."""

    def gibbs(self, hamiltonian: Any, beta: float = 1.0, wires: Any = None) -> State:
        """The state exp(-βH) / Z.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires, with any idle ones.

        Returns:
            The :class:`State`.

        Raises:
            ValueError: If the Hamiltonian is not Hermitian.
            MemoryError: If it would not fit into memory.
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        prepared = self.prepare(terms, coeffs[None], checks.number(beta, "beta"))
        self.warn_if_poor(prepared.quality())
        return prepared.state()

    def sweep(self, hamiltonian: Any, betas: Any, wires: Any = None) -> Sequence[State]:
        """The Gibbs state at each β. A solver that can share work between them overrides this."""
        return [self.gibbs(hamiltonian, beta, wires) for beta in read_betas(betas)]

    def likelihood(
        self, terms: Terms, coeffs: Array, beta: float, effects: Effects, directions: Array | None
    ) -> Likelihood:
        """That of rows of shots, for one row of coefficients."""
        prepared = self.prepare(terms, coeffs[None], beta, directions)
        return OutcomeLikelihood(prepared, effects, self.shots)

    def check_size(self, terms: Terms, directions: Array) -> None:  # noqa: B027
        """Refuse a model whose states it could not hold, if :meth:`cost` does not tell that."""

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        """Of ``probs(wires)``, or with ``None`` of the words' means, for one row."""
        self.check_budget(lambda: self.cost(terms, beta, wires, len(directions), JACOBIAN, 1))
        prepared = self.prepare(terms, coeffs[None], beta, None if wires is None else directions)
        (means,), (slopes,) = prepared.response(wires)
        self.warn_if_poor(quality := prepared.quality())
        resolution = np.sqrt(1e-6 + quality.error + prepared.noise()[0])
        slopes = slopes @ directions.T if wires is None else slopes
        return Sensitivity(means, slopes, resolution, np.zeros_like(means))

    def reference(self, terms: Terms) -> "Solver | None":
        """A classical solver whose derivatives error bars can rely on, if one can be afforded."""
        return None

    def cost(
        self,
        terms: Terms,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: int,
        order: int,
        rows: int,
    ) -> Resources:
        """The cost of a batch with ``probs(wires)``, or with ``None`` the means of its words.

        At ``order`` 1 a pull-back is included, and at ``JACOBIAN`` the response too.
        """
        return Resources()

    def has_curvature(self, terms: Terms) -> bool:
        """Whether ``response(None)`` works, so that natural-gradient steps can match moments."""
        return False

    def cheaper(self, terms: Terms, any_circuit: bool) -> Sequence["Solver"]:
        """Rougher solvers for the first steps of a fit, the cheapest first.

        Without ``any_circuit``, they keep this one's circuit.
        """
        return []

    def check_budget(self, cost: Callable[[], Resources]) -> None:  # noqa: B027
        """Refuse a run that is over budget. ``cost`` is called only if there is a budget."""

    def warn_if_poor(self, quality: Quality) -> None:  # noqa: B027
        """Warn if the quality is poor."""

    afford, vouch = check_budget, warn_if_poor

    def identity(self, terms: Terms) -> Any:
        """JSON that differs between solvers whose results must not be mixed in one checkpoint."""
        return repr(self)

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        """What it has chosen for a model, as JSON for ``Fit.settings``. See :meth:`cost`."""
        return {"solver": type(self).__name__}

    def to_spec(self) -> dict[str, Any]:
        """The solver as JSON, if ``SOLVERS`` lists it. By default, its attributes."""
        return {"settings": dict(vars(self))}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], device: Any) -> Self:
        """The inverse of :meth:`to_spec`, on ``device`` if one is given."""
        if device is not None:
            raise MissingPartError(
                f"The solver {cls.__name__} takes no device. Pass solver=vq.VarQITE(device=...)."
            )
        return cls(**spec.get("settings", {}))

    @property
    def defaults(self) -> Defaults:
        """What fills the settings that the user left open."""
        return current()

    def with_defaults(self, defaults: Defaults) -> Self:
        """The same solver with the defaults of an earlier run, to resume its checkpoint."""
        return self


# The solvers that are saved, under the names that files know them by.
SOLVERS: dict[str, type[Solver]] = {}
