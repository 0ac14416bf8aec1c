"""The interface between models and training."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._runtime import checks
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...solvers.base import Solver
from ..objectives.base import Objective
from ..objectives.evidence import Evidence


class Supplied(NamedTuple):
    """The arguments of :func:`load`, which stand in for what no file can hold."""

    device: Any = None
    solver: Solver | None = None
    function: Callable[..., Any] | None = None


class Model(ABC):
    """Anything with ``n_params`` parameters θ and an objective can be trained.

    For its fits to be saved, implement :meth:`to_spec` and :meth:`from_spec`, and list the class
    in ``MODELS``.
    """

    n_params: int

    @abstractmethod
    def objective(self, data: Any) -> Objective:
        """The model's loss on this data, which is read and checked once."""

    def to_spec(self) -> dict[str, Any]:
        """The model as JSON. Its entries stand beside those of the fit."""
        raise NotImplementedError(f"Give {type(self).__name__} a to_spec method, to save its fits.")

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "Model":
        """The model that :meth:`to_spec` has described. Its lists come back as tuples."""
        raise NotImplementedError(f"Give {cls.__name__} a from_spec method, to load its fits.")

    def with_defaults(self, defaults: Defaults) -> "Model":
        """This model with the defaults that a checkpoint began with, to resume that."""
        return self

    def guide(self, required: bool = False) -> "Model | None":
        """This model on the cheap states that a fit searches on, or ``None`` if it has no such.

        If a guide is ``required``, as for ``warm_up``, a solver that names none gets ``Exact``.
        """
        return None

    def for_training(self) -> "Model":
        """This model as a fit evaluates it. See ``Solver.for_training``."""
        return self

    def solved_by(self, solver: Solver) -> "Model":
        """This model on a solver that its own has made, such as a finer one."""
        return self

    def shift_by_solver(self, theta: Array, evidence: Evidence) -> float:
        """How far its solver's error has moved a fitted θ, in standard errors; 0 if unknown."""
        return 0.0

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """A random θ, uniform on [-scale, scale]. The paper's scale is 1."""
        scale = checks.number(scale, "scale")
        return checks.generator(seed).uniform(-scale, scale, self.n_params)

    def _vector(self, theta: Any) -> Array:
        return checks.vector(theta, self.n_params, "theta")


# The models that are saved, under the names that files know them by.
MODELS: dict[str, type[Model]] = {}
