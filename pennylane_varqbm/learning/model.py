"""The generative quantum Boltzmann machine."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pennylane as qp

from .. import checks
from ..backends.base import Resources
from ..checks import Array
from ..hamiltonian import Terms, as_operator, read_operators, split_terms
from ..pauli import bit_rows
from ..solvers.base import Prepared, Solver
from ..solvers.state import State
from ..solvers.varqite import VarQITE
from . import autodiff
from .builders import ising_terms
from .circuit import ModelCircuit
from .data import read_data
from .fit import Fit, train
from .losses import Evaluation, Objective, RelativeEntropy, cross_entropy
from .machine import Machine


class QBM(Machine):
    """The distribution of the visible wires in the Gibbs state of H = Σ θᵢ hᵢ + fixed.

    A model holds no parameters: its methods take θ. ``probs`` and ``loss`` are differentiable
    under autograd, JAX and Torch.

    Args:
        terms: The hᵢ, as Pauli strings or PennyLane operators. A sum among them shares one θᵢ.
        visible: The wires that the data describes, in the order of its columns. By default all.
        beta: The inverse temperature.
        solver: :class:`VarQITE` (the default) or :class:`Exact`.
        wires: The order of the wires, with any idle ones.
        fixed: A Hamiltonian that is added and not trained.

    Attributes:
        n_params: The length of θ.
        wires: All wires; ``visible`` and ``hidden`` divide them.

    Example:
        >>> model = vq.QBM(["ZZ", "ZI", "IZ"])
        >>> fit = model.fit({"00": 40, "01": 10, "10": 10, "11": 40}, seed=0)
        >>> model.probs(fit.theta).round(2)
        array([0.4, 0.1, 0.1, 0.4])
    """

    def __init__(
        self,
        terms: Any,
        visible: Any = None,
        beta: float = 1.0,
        solver: Solver | None = None,
        wires: Any = None,
        fixed: Any = None,
    ) -> None:
        trained = split_terms(terms)
        read, weights = read_operators(trained if fixed is None else [*trained, fixed], wires)
        constant = weights[len(trained) :].sum(axis=0)
        self._set(read, weights[: len(trained)], constant, visible, beta, solver)

    def _set(
        self, terms: Terms, weights: Array, fixed: Array, visible: Any, beta: float, solver: Any
    ) -> "QBM":
        if not isinstance(solver, Solver | None):
            raise TypeError(f"solver must be vq.VarQITE(...) or vq.Exact(), not {solver!r:.60}.")
        self._terms, self._weights, self._fixed = terms, weights, fixed
        self._visible = terms.positions(visible, "visible")
        self.beta, self.solver = checks.number(beta, "beta"), solver or VarQITE()
        self.n_params, self.wires = len(weights), terms.wires
        self.visible = tuple(self.wires[k] for k in self._visible)
        self.hidden = tuple(wire for wire in self.wires if wire not in self.visible)
        return self

    @classmethod
    def ising(
        cls,
        n_visible: int,
        hidden: int = 0,
        graph: Any = "full",
        fields: Iterable[str] = "ZX",
        couplings: Iterable[str] = ("ZZ",),
        **options: Any,
    ) -> "QBM":
        """A model with fields on every wire and couplings on every edge. Hidden wires come last.

        Args:
            n_visible: The number of visible wires.
            hidden: The number of hidden wires.
            graph: ``"full"``, ``"chain"``, ``"restricted"`` (each visible wire to each hidden
                one), a list of edges, or a NetworkX graph.
            fields: One-qubit Paulis. With ``"Z"`` and ZZ couplings the model is classical.
            couplings: Two-qubit Paulis, such as ``["ZZ", "XX"]``.
            **options: ``beta``, ``solver`` or ``fixed``.
        """
        terms = ising_terms(n_visible, hidden, graph, fields, couplings)
        return cls(terms, visible=range(n_visible), **options)

    @property
    def terms(self) -> list[Any]:
        """The operator that each θᵢ multiplies."""
        operators = []
        for row in self._weights:
            used = np.flatnonzero(row) if row.any() else [0]
            words = tuple(self._terms.words[k] for k in used)
            operators.append(as_operator(self._terms._replace(words=words), row[used]))
        return operators

    def with_solver(self, solver: Solver) -> "QBM":
        """The same model with another solver, e.g. to train exactly and run on a device."""
        parts = (self._terms, self._weights, self._fixed, self.visible, self.beta, solver)
        return QBM.__new__(QBM)._set(*parts)

    def hamiltonian(self, theta: Any) -> Any:
        """H at θ, as a PennyLane operator."""
        return as_operator(self._terms, self._coeffs(checks.vector(theta, self.n_params, "theta")))

    def state(self, theta: Any) -> State:
        """The Gibbs state of all wires, hidden ones included."""
        return self._prepare(checks.vector(theta, self.n_params, "theta"), ()).state()

    def probs(self, theta: Any, given: Mapping[Any, int] | None = None) -> Any:
        """The distribution of the visible wires. A matrix of θ gives one row for each.

        With ``given={wire: bit}``, that of the other visible wires, conditioned on those bits.
        """
        theta = self._tensor(theta, batched=True)
        shape = (*qp.math.shape(theta)[:-1], 1 << len(self.visible))

        def function(theta: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
            prepared = self._prepare(theta, self._visible, traced)

            def pullback(cotangent: Array) -> Array:
                rows = np.atleast_2d(cotangent)
                return prepared.probs_pullback(self._visible, rows).reshape(theta.shape)

            return prepared.probs(self._visible).reshape(shape), pullback

        matching = self._matching(given) if given else None
        probs = autodiff.apply(function, theta, shape)
        if matching is None:
            return probs
        joint = probs[..., matching]
        total = qp.math.sum(joint, axis=-1)[..., None]
        if not qp.math.is_abstract(total) and qp.math.any(total <= 0):
            raise ValueError(
                f"The model never gave the bits {given}, so nothing follows from them."
            )
        return joint / total

    def sample(
        self, theta: Any, shots: int, seed: Any = None, given: Mapping[Any, int] | None = None
    ) -> Array:
        """``shots`` rows of visible bits.

        With ``given={wire: bit}``, rows of the other visible bits, drawn from :meth:`probs`.
        """
        shots = checks.integer(shots, "shots")
        if not given:
            return self.state(theta).sample(shots, seed, self.visible)
        probs = self.probs(checks.vector(theta, self.n_params, "theta"), given)
        drawn = np.random.default_rng(seed).choice(len(probs), shots, p=probs)
        return bit_rows(drawn, len(self.visible) - len(given))

    def loss(self, theta: Any, data: Any) -> Any:
        """The cross-entropy -Σ p_data ln p, or the relative entropy to a density matrix.

        ``data`` is a probability vector, rows of samples (0/1, booleans or ±1, where +1 is bit 0),
        a list of bit strings, counts as ``qp.counts`` returns them, or a density matrix.
        """
        return self._loss(self._objective(data), theta)

    def loss_and_grad(self, theta: Any, data: Any) -> tuple[float, Array]:
        """The loss and its gradient in θ, from one preparation."""
        return self._evaluate(self._objective(data), theta, True)[:2]

    def fit(
        self,
        data: Any,
        optimizer: Any = None,
        max_iter: int = 100,
        seed: Any = None,
        **options: Any,
    ) -> Fit:
        """Minimise :meth:`loss`. Ctrl-C ends training and returns the best result so far.

        Args:
            data: As for :meth:`loss`.
            optimizer: ``"l-bfgs-b"`` (the default), ``"tnc"``, ``"amsgrad"`` (the default with
                shots), ``"adam"``, or a PennyLane optimizer, which is copied.
            max_iter: The most iterations of each restart.
            seed: Seeds the random starts.

        Keyword Args:
            theta: The first start, instead of a random one.
            restarts: The number of starts. The best result is returned.
            stepsize: The learning rate of ``"amsgrad"`` and ``"adam"``; 0.1 by default.
            tol: SciPy's methods stop at this change of the loss or size of the gradient.
            callback: ``callback(iteration, theta, loss)`` follows each iteration; ``True`` stops.
            progress: Show a bar. By default it shows in terminals and notebooks.
            checkpoint: A file that records each evaluation. The same call resumes from it.
            n_jobs: joblib workers for the restarts.
        """
        return train(self, self._objective(data), optimizer, max_iter, seed, **options)

    def resources(self, *, gradient: bool = False) -> Resources:
        """What one ``probs`` or cross-entropy runs on the device, with or without its gradient."""
        return self._cost(self._visible, gradient)

    def params_jacobian(self, theta: Any) -> Array:
        """The paper's ∂ω/∂θ: a row for each circuit parameter. Training does not need it."""
        return ModelCircuit(self).jacobian(checks.vector(theta, self.n_params, "theta"))

    def _coeffs(self, theta: Array) -> Array:
        return theta @ self._weights + self._fixed

    def _solve(self, thetas: Array, gradient: bool = False) -> Prepared:
        directions = self._weights if gradient else None
        return self.solver._prepare(self._terms, self._coeffs(thetas), self.beta, directions)

    def _prepare(self, theta: Array, wires: tuple[int, ...], gradient: bool = False) -> Prepared:
        """Solve within the budget, which includes reading ``wires``, and warn of a poor state."""
        thetas = np.atleast_2d(theta)
        self.solver._afford(lambda: self._cost(wires, gradient, len(thetas)))
        prepared = self._solve(thetas, gradient)
        self.solver._vouch(prepared.quality())
        return prepared

    def _cost(self, wires: tuple[int, ...] | None, gradient: bool, rows: int = 1) -> Resources:
        return self.solver._cost(self._terms, self.beta, wires, gradient * self.n_params, rows)

    def _cross_entropy(self, thetas: Array, targets: Array, gradient: bool) -> Evaluation:
        """The summed loss of a batch, with a row of the gradient for each θ."""
        prepared = self._solve(thetas, gradient)
        loss, slopes = cross_entropy(prepared.probs(self._visible), targets, self.solver._shots)
        rows = prepared.probs_pullback(self._visible, slopes) if gradient else np.zeros((1, 0))
        return Evaluation(loss, rows, prepared.quality())

    def _objective(self, data: Any) -> Objective:
        target = read_data(data, len(self.visible))

        def classical(theta: Array, gradient: bool) -> Evaluation:
            loss, rows, quality = self._cross_entropy(theta[None], target[None], gradient)
            return Evaluation(loss, rows[0], quality)

        def quantum(theta: Array, gradient: bool) -> Evaluation:
            prepared = self._solve(theta[None])
            loss, slopes = entropy(prepared, self._coeffs(theta))
            return Evaluation(loss, self._weights @ slopes, prepared.quality())

        def identity() -> Any:
            return self._identity(target)

        if target.ndim == 1:
            return Objective(classical, lambda slope: self._cost(self._visible, slope), identity)
        if self.hidden:
            raise ValueError("A density matrix is learnt on all wires. Use no hidden ones.")
        entropy = RelativeEntropy(target, self._visible, self._terms.words, self.beta)
        return Objective(quantum, lambda _: self._cost(None, False), identity)

    def _matching(self, given: Mapping[Any, int]) -> Array:
        """The outcomes of the visible wires that agree with ``given``."""
        if not set(given) < set(self.visible) or not all(bit in (0, 1) for bit in given.values()):
            raise ValueError(
                f"given must map some, but not all, of the visible wires {list(self.visible)} to 0 "
                f"or 1, not be {given}."
            )
        rows = bit_rows(np.arange(1 << len(self.visible)), len(self.visible))
        columns = [self.visible.index(wire) for wire in given]
        return np.flatnonzero((rows[:, columns] == list(given.values())).all(axis=1))

    def _identity(self, *data: Array) -> Any:
        """JSON that differs between training problems."""
        arrays = b"".join(a.tobytes() for a in (self._weights, self._fixed, *data))
        digest = hashlib.sha256(arrays).hexdigest()
        return [
            self._terms.words,
            self._visible,
            self.beta,
            digest,
            self.solver._identity(self._terms),
        ]

    def _key(self) -> tuple[Any, ...]:
        return self._terms, self._weights.tobytes(), self._fixed.tobytes(), self._visible, self.beta

    def __eq__(self, other: object) -> bool:
        return isinstance(other, QBM) and (self._key(), self.solver) == (other._key(), other.solver)

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"<QBM: {self.n_params} terms, visible {list(self.visible)}, hidden "
            f"{list(self.hidden)}, beta={self.beta:g}, {self.solver!r}>"
        )
