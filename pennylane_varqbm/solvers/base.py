"""The interface between models and solvers: all that a model knows of a solver.

Arrays have one row for each problem of a batch, and ``wires`` are positions in the system.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.resources import Resources
from ..defaults import Defaults, current
from ..errors import MissingPartError
from ..operators.effects import LEAST_PROBABILITY, Effects
from ..operators.hamiltonian import read_hamiltonian
from ..operators.terms import Terms
from ..storage.pickles import Pickled
from ..storage.specs import saved_name
from .accuracy.findings import Quality
from .accuracy.refine import Attempt
from .accuracy.table import PLAIN, Scale
from .prepared import (
    Likelihood,
    OutcomeLikelihood,
    Prepared,
    Response,
    Sensitivity,
    fisher_information,
)
from .state import State

__all__ = [
    "JACOBIAN",
    "SOLVERS",
    "Likelihood",
    "OutcomeLikelihood",
    "Prepared",
    "Quality",
    "Response",
    "Scale",
    "Sensitivity",
    "Solver",
    "fisher_information",
]

JACOBIAN = 2  # The order of an evaluation that reads a whole ``Response``; 1 is one pull-back.


def read_betas(betas: Any) -> Array:
    """The inverse temperatures of a sweep."""
    is_lazy = isinstance(betas, Iterable) and not hasattr(betas, "shape")
    found = checks.real_array(list(betas) if is_lazy else betas, "betas")
    if found.ndim != 1 or not found.size or (found < 0).any():
        raise ValueError(
            f"betas must list inverse temperatures >= 0, as in [0.5, 1.0], not be {betas!r:.60}."
        )
    return found


class Solver(Pickled, ABC):
    """Prepares Gibbs states. A solver holds only settings, so it can be shared.

    A new solver must implement :meth:`prepare`. The other methods suit one that runs no circuits.

    Attributes:
        shots: The shots behind each measured number, or ``None`` if there is no shot noise.
        max_circuits: The most circuits that one run may take, or ``None``.
        max_qpu_seconds: The most time that one run may take on a processor, or ``None``.
        evolves: Whether a state costs so much more than its Fisher matrix that training should
            take natural-gradient steps.
        solves_blocks: Whether the free energy of a row may come from that row's block of H alone.
    """

    shots: int | None = None
    max_circuits: int | None = None
    max_qpu_seconds: float | None = None
    evolves: ClassVar[bool] = False
    solves_blocks: ClassVar[bool] = False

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

    @property
    def trains_in_sectors(self) -> bool:
        """Whether :meth:`prepare` and :meth:`likelihood` keep to the sector of their terms."""
        return False

    @abstractmethod
    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> Prepared:
        """A batch of states. ``directions`` are rows of coefficients to differentiate along."""

    def gibbs(
        self, hamiltonian: Any, beta: float = 1.0, wires: Any = None, *, particles: Any = None
    ) -> State:
        """The state exp(-βH) / Z.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires, with any idle ones.
            particles: A fixed number of ones, or a dict with one for each group of wires.

        Returns:
            The :class:`State`.

        Raises:
            ValueError: If the Hamiltonian is not Hermitian.
            MemoryError: If it would not fit into memory.
        """
        if particles is not None:
            return self.sweep(
                hamiltonian, [checks.number(beta, "beta")], wires, particles=particles
            )[0]
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        prepared = self.prepare(terms, coeffs[None], checks.number(beta, "beta"))
        state = prepared.state()
        self.warn_if_poor(prepared.quality())
        return state

    def sweep(
        self, hamiltonian: Any, betas: Any, wires: Any = None, *, particles: Any = None
    ) -> Sequence[State]:
        """The Gibbs state at each β. A solver that can share work between them overrides this."""
        if particles is not None:
            raise ValueError(
                f"{type(self).__name__} cannot fix a particle number. Use vq.Exact(), "
                "vq.Lanczos(), vq.MatrixProduct() or vq.VarQITE()."
            )
        return [self.gibbs(hamiltonian, beta, wires) for beta in read_betas(betas)]

    def likelihood(
        self, terms: Terms, coeffs: Array, beta: float, effects: Effects, directions: Array | None
    ) -> Likelihood:
        """The likelihood of rows of shots, for one row of coefficients."""
        prepared = self.prepare(terms, coeffs[None], beta, directions)
        return self.likelihood_in(prepared, effects, directions)

    def likelihood_in(
        self, prepared: Prepared, effects: Effects, directions: Array | None
    ) -> Likelihood:
        """The likelihood of rows of shots in a state that was prepared along these directions."""
        return OutcomeLikelihood(prepared, effects, self.shots)

    @property
    def shares_sweeps(self) -> bool:
        """Whether :meth:`prepare_sweep` saves work."""
        return False

    def prepare_sweep(
        self, terms: Terms, coeffs: Array, betas: list[float], directions: Array | None
    ) -> list[Prepared]:
        """A batch of one at each of these ascending β."""
        return [self.prepare(terms, coeffs[None], beta, directions) for beta in betas]

    def most_states(self, terms: Terms) -> float:
        """How many states of these terms it should hold at once."""
        return math.inf

    def check_size(self, terms: Terms, directions: Array) -> None:
        """Refuse a model whose states it could not hold, if :meth:`cost` does not tell that."""

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        """The slopes of ``probs(wires)``, or for ``None`` of the words' means, in one state."""
        self.check_budget(lambda: self.cost(terms, beta, wires, len(directions), JACOBIAN, 1))
        prepared = self.prepare(terms, coeffs[None], beta, None if wires is None else directions)
        if wires is None:
            self.refine_for(prepared, "mean", lambda states: states.expval(terms.words))
        else:
            self.refine_for(prepared, "distribution", lambda states: states.probs(wires))
        (means,), (slopes,) = prepared.response(wires)
        self.warn_if_poor(quality := prepared.quality())
        resolution = np.sqrt(1e-6 + quality.infidelity + prepared.noise()[0])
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

    def expval_cost(
        self,
        terms: Terms,
        beta: float,
        words: tuple[str, ...],
        directions: int,
        passes: int,
        rows: int,
    ) -> Resources:
        """The cost of a batch with the means of any words, and with this many pull-backs."""
        return Resources()

    def refine_for(
        self,
        prepared: Prepared,
        quantity: str,
        reading: Callable[[Prepared], Array],
        scale: Scale = PLAIN,
    ) -> None:
        """Move the states on until a result is within the table, and note it in their quality.

        It runs no circuit on a device, and raises no error for a miss.

        Args:
            prepared: What :meth:`prepare` has given.
            quantity: The result's key in the table.
            reading: Takes the result from any batch of states, with one row for each.
            scale: What its limit needs to know.
        """

    def checked_pullback(
        self,
        prepared: Prepared,
        pullback: Callable[[Prepared, Array], Array],
        cotangent: Array,
        size: Array,
    ) -> Array:
        """A gradient, from finer states where that of these is outside the table.

        Args:
            prepared: What :meth:`prepare` has given.
            pullback: Takes any batch of states and its rows of the cotangent.
            cotangent: One row for each state.
            size: For each row, how many results of the size 1 the cotangent sums.
        """
        return pullback(prepared, cotangent)

    def for_training(self) -> Self:
        """This solver as a fit uses it, whose gradient must be that of the loss that it sees."""
        return self

    def starting_at(self, terms: Terms, quality: Quality) -> Self:
        """This solver with the settings that it has chosen for some states as its first."""
        return self

    @property
    def refines_fits(self) -> bool:
        """Whether a fit should go on with :meth:`finer` solvers while their error shifts θ."""
        return False

    def chosen(self, terms: Terms) -> dict[str, Any]:
        """The entries of :meth:`settings` that refining may change."""
        return {}

    def finer(self, terms: Terms, attempts: list[Attempt[Self]]) -> Self | None:
        """The solver to try after these, or ``None`` if none is needed or none is left."""
        return None

    def is_quick(self, terms: Terms) -> bool:
        """Whether a state of these terms takes only a fraction of a second."""
        return True

    def least_probability(self, terms: Terms) -> float:
        """The probability below which one of ``probs`` may be made of its errors alone."""
        return LEAST_PROBABILITY

    def has_curvature(self, terms: Terms) -> bool:
        """Whether ``response(None)`` works, so that natural-gradient steps can match moments."""
        return False

    def guide(self, terms: Terms) -> "Solver | None":
        """A solver whose states are cheap and close to this one's, for a fit to search on."""
        return self.reference(terms)

    def check_budget(self, cost: Callable[[], Resources]) -> None:
        """Refuse a run that is over budget. ``cost`` is called only if there is a budget."""

    def warn_if_poor(self, quality: Quality) -> None:
        """Warn of a result outside the table, or refuse it if the solver has promised that."""

    def identity(self, terms: Terms) -> Any:
        """JSON that differs between solvers whose results must not be mixed in one checkpoint."""
        return repr(self)

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        """What it has chosen for a model, as JSON for ``Fit.settings``."""
        return {"solver": type(self).__name__}

    def to_spec(self) -> dict[str, Any]:
        """The solver as JSON, if ``SOLVERS`` lists it. By default, its attributes."""
        return {"settings": dict(vars(self))}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], device: Any) -> Self:
        """The solver that :meth:`to_spec` has described, on ``device`` if one is given."""
        if device is not None:
            raise MissingPartError(
                f"The solver {cls.__name__} takes no device. Pass solver=vq.VarQITE(device=...)."
            )
        return cls(**spec["settings"])

    @property
    def defaults(self) -> Defaults:
        """What fills the settings that the user left open."""
        return current()

    def with_defaults(self, defaults: Defaults) -> Self:
        """This solver with the defaults that a checkpoint began with, to resume that."""
        return self


# The solvers that are saved, under the names that files know them by.
SOLVERS: dict[str, type[Solver]] = {}


def named_spec(solver: Solver) -> dict[str, Any]:
    """The spec of a solver with its key in ``SOLVERS``, as the entry ``solver`` of a saved fit."""
    if (kind := saved_name(SOLVERS, solver, "SOLVERS")) is None:
        return {"kind": type(solver).__name__, "unsaved": True}
    return solver.to_spec() | {"kind": kind}


def read_solver(spec: dict[str, Any], device: Any) -> Solver:
    """The solver that :func:`named_spec` has described, on ``device`` if one is given."""
    if spec.get("unsaved") or spec["kind"] not in SOLVERS:
        raise MissingPartError(
            f"The model's solver, a {spec['kind']}, is not listed in SOLVERS or was not when it "
            "was saved. Pass solver=..."
        )
    return SOLVERS[spec["kind"]].from_spec(spec, device)
