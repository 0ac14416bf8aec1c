"""A, C and the measurements of a circuit whose state is held as an exact matrix product."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime import interrupts, threads
from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ..._runtime.resources import Resources
from ...ansatz.program import Program
from ...operators.effects import Effects
from ...operators.estimates import Estimate
from ...operators.terms import mirror_images, on_sites, without_identities
from ...tensors.pauli_sums import PauliSum, Sandwich, on_whole_sites, squared_norm
from ...tensors.readings import Readings, require_few
from ...tensors.rows import RowSandwich
from ..base import Backend, Correlations, Reader, RowReader, SparseMetric, System, Task
from .isometry import Isometry, is_real, schedule
from .metric import ChainMetric, Link


class ChainReader(Reader, RowReader):
    """Holds one ``Isometry`` for each site."""

    holds_matrix_product = True

    def __init__(self, program: Program, words: tuple[str, ...]) -> None:
        visits, real = schedule(program, words), is_real(program)
        self._isometries = [Isometry(program, visit, real) for visit in visits]
        self._sites, self._n = [visit.site for visit in visits], len(words[0])
        self._words = [without_identities(word) for word in words]
        self._bond = max(1 << len(visit.after) for visit in visits)

    def matrix_product(self, angles: Array) -> Readings:
        return self._state(angles[0])

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        short = [without_identities(word) for word in words]
        return self._read(angles, lambda state: state.means(short))

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, wires, self._bond)
        return self._read(angles, lambda state: state.probs(wires))

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.reduced_state(angles, tuple(range(self._n)), self._n)

    def reduced_state(self, angles: Array, wires: tuple[int, ...], n: int) -> Estimate[Array]:
        require_few(2, wires, self._bond)
        return self._read(angles, lambda state: state.density_matrix(wires))

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        return self._state(angles[0]).samples(wires, shots, rng)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        outcomes, weights = Effects.of_outcomes(wires), cotangent * self.probs(angles, wires).value
        return np.array(
            [
                self.log_probs_pullback(row, outcomes, row_weights)
                for row, row_weights in zip(angles, weights, strict=True)
            ]
        )

    def log_probs(self, angles: Array, effects: Effects) -> Array:
        return self._rows(self._state(angles), effects).log_values()

    def log_probs_pullback(self, angles: Array, effects: Effects, cotangent: Array) -> Array:
        gradients = self._rows(self._state(angles), effects).bra_gradients(2 * cotangent)
        return self._to_angles(angles, np.zeros((0, len(angles))), gradients)

    def row_correlations(
        self,
        angles: Array,
        effects: Effects,
        partners: tuple[int, ...],
        weights: tuple[Array, Array],
    ) -> Array:
        state, (mirrored, signs) = self._state(angles), mirror_images(self._words, partners)
        words, factors = [*self._words, *mirrored], np.hstack([weights[0], weights[1] * signs])
        found = self._rows(state, effects).ratios([*map(state.product, words)], factors)
        return found - factors @ state.means(words)

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        if wires is None:
            return self._between(angles, self._words, partners)
        probs, outcomes = self.probs(angles, wires).value, Effects.of_outcomes(wires)
        within, across = np.split(np.eye(2 * len(self._words)), 2, axis=1)
        found = [self.row_correlations(row, outcomes, partners, (within, across)) for row in angles]
        return Correlations(probs, *np.split(probs[:, :, None] * found, 2, axis=2))

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        return Estimate(self._between(angles, [*map(without_identities, words)], partners))

    def _between(
        self, angles: Array, words: Sequence[Any], partners: tuple[int, ...]
    ) -> Correlations:
        mirrored, signs = mirror_images(words, partners)
        found = [
            (
                state.means(words),
                state.covariances(words, words),
                state.covariances(words, mirrored) * signs,
            )
            for state in map(self._state, angles)
        ]
        return Correlations(*map(np.array, zip(*found, strict=True)))

    def _state(self, angles: Array) -> Readings:
        still = np.zeros((0, len(angles)))
        return Readings(
            [isometry.along(angles, still)[0] for isometry in self._isometries], self._sites
        )

    def _read(self, angles: Array, read: Callable[[Readings], Any]) -> Estimate[Array]:
        return Estimate(np.array([read(self._state(row)) for row in angles]))

    def _rows(self, state: Readings, effects: Effects) -> RowSandwich:
        return RowSandwich(state.tensors, state.tensors, self._sites, effects)

    def _to_angles(self, angles: Array, directions: Array, cotangents: Sequence[Array]) -> Array:
        """The gradient in the angles, from that in what ``Isometry.along`` gives for each site."""
        found = np.empty(len(angles))
        for isometry, cotangent in zip(self._isometries, cotangents, strict=True):
            found[isometry.places] = isometry.pullback(angles, directions, cotangent)
        return found


class Isometries(ChainReader, Backend):
    """Takes any program whose window is small, on any number of wires."""

    truncates = True

    def __init__(self, program: Program, words: tuple[str, ...]) -> None:
        super().__init__(program, words)
        self._width, self._count = program.width, program.tangents.size
        self._site_of = site_of = np.argsort([site[0] for site in self._sites]).tolist()
        self._is_acting = np.array([bool(letters) for letters, _ in self._words])
        self._on_sites = [on_sites(word, site_of) for word in self._words if word[0]]
        self._latest_operator: tuple[bytes, Any] = b"", None
        what = f"McLachlan's matrix of {len(program.moving):,} rotations"
        require_memory(48 * self._count * self._bond**2, what, "Use fewer layers.")

    def session(self) -> Any:
        return threads.team()

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        with threads.team():
            metrics, *rest = zip(*map(self._system, angles, coeffs), strict=True)
        return Estimate(System(SparseMetric(metrics), *map(np.array, rest)))  # type: ignore[arg-type]

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        with threads.team():
            angles_bar, coeffs_bar = zip(
                *map(self._pullback, angles, coeffs, left, right), strict=True
            )
        return np.array(angles_bar), np.array(coeffs_bar)

    def expval_pullback(self, angles: Array, words: tuple[str, ...], cotangent: Array) -> Array:
        acting = [k for k, word in enumerate(words) if word.strip("I")]
        placed = [on_sites(without_identities(words[k]), self._site_of) for k in acting]

        def of_row(angles: Array, weights: Array) -> Array:
            state, sums = self._state(angles).tensors, PauliSum(placed, weights, len(self._sites))
            operator = on_whole_sites(sums.tensors(), 1 << len(self._sites[0]))
            gradients = Sandwich(state, state, operator).bra_gradients()
            return self._to_angles(angles, np.zeros((0, len(angles))), gradients)

        return np.array([*map(of_row, angles, 2 * cotangent[:, acting])])

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "probs":
            require_few(1, subject, self._bond)
        return Resources(width=self._width)

    def _system(self, angles: Array, coeffs: Array) -> tuple[ChainMetric, Array, float, float]:
        """A, C, ⟨H⟩ and Var H of one row."""
        state, operator = self._state(angles), self._operator(coeffs)
        sandwich, force = Sandwich(state.tensors, state.tensors, operator), np.empty(self._count)
        gradients, energy = sandwich.bra_gradients(), sandwich.value.real

        def link(site: int) -> Link:
            found, tangents = self._link(state, angles, site)
            force[found.places] = -(
                tangents.reshape(-1, gradients[site].size).conj() @ gradients[site].ravel()
            ).real
            return found

        jobs: list[Any] = [functools.partial(squared_norm, operator, state.tensors)]
        jobs += [functools.partial(link, site) for site in range(len(self._sites))]
        squared, *links = threads.share(lambda job: job(), jobs)
        metric = ChainMetric(links, functools.partial(self._links, angles))
        return metric, force, energy + coeffs[~self._is_acting].sum(), squared - energy**2

    def _links(self, angles: Array) -> list[Link]:
        state = self._state(angles)
        with threads.team():
            return threads.share(lambda k: self._link(state, angles, k)[0], range(len(self._sites)))

    def _link(self, state: Readings, angles: Array, site: int) -> tuple[Link, Array]:
        interrupts.check()
        isometry = self._isometries[site]
        tangents, around = isometry.tangents(angles), state.lefts[site : site + 2]
        return Link.of(isometry.tangent_places, state.tensors[site], tangents, *around), tangents

    def _pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """Differentiate -Re⟨u₀|H|ψ⟩ - Σ Re(⟨u|v⟩ - ⟨u|ψ⟩⟨ψ|v⟩) over the ranks.

        u and v are the derivatives of ψ along a left and a right direction.
        """
        directions, rank = np.concatenate([left, right]), len(left)
        stacks = [isometry.along(angles, directions) for isometry in self._isometries]
        states = [[stack[0] for stack in stacks]]
        states += [_derivative(stacks, k) for k in range(1, 1 + 2 * rank)]
        bars = [np.zeros(stack.shape, complex) for stack in stacks]

        def add(factor: complex, sandwich: Sandwich, bra: int, ket: int) -> None:
            """Add the gradient of Re(factor ⟨bra|…|ket⟩), for two numbers of ``states``."""
            _add_gradients(bars, bra, factor, sandwich.bra_gradients())
            _add_gradients(bars, ket, np.conj(factor), sandwich.ket_gradients())

        force = Sandwich(states[1], states[0], self._operator(coeffs))
        add(-1, force, 1, 0)
        for u, v in zip(range(1, 1 + rank), range(1 + rank, 1 + 2 * rank), strict=True):
            add(-1, Sandwich(states[u], states[v]), u, v)
            if np.iscomplexobj(stacks[0]):  # A real state has no phase.
                first, second = Sandwich(states[u], states[0]), Sandwich(states[0], states[v])
                add(second.value, first, u, 0)
                add(first.value, second, 0, v)
        slopes = [_on_first_wire(of_site) for of_site in force.operator_slopes()]
        coeffs_bar = np.zeros(len(coeffs))
        coeffs_bar[self._is_acting] = -self._sum(coeffs).pullback(slopes).real
        return self._to_angles(angles, directions, bars), coeffs_bar

    def _sum(self, coeffs: Array) -> PauliSum:
        return PauliSum(self._on_sites, coeffs[self._is_acting], len(self._sites))

    def _operator(self, coeffs: Array) -> list[Array]:
        """H without its constant. It stays the same along an evolution."""
        key, found = self._latest_operator
        if key != coeffs.tobytes():
            found = on_whole_sites(self._sum(coeffs).tensors(), 1 << len(self._sites[0]))
            self._latest_operator = coeffs.tobytes(), found
        return found


def _derivative(stacks: list[Array], number: int) -> list[Array]:
    """The derivative of the state as a state of twice the bond: [[T, ∂T], [0, T]] on each site."""
    tensors = []
    for stack in stacks:
        left, size, right = stack[0].shape
        doubled = np.zeros((2, left, size, 2, right), stack.dtype)
        doubled[0, :, :, 0] = doubled[1, :, :, 1] = stack[0]
        doubled[0, :, :, 1] = stack[number]
        tensors.append(doubled.reshape(2 * left, size, 2 * right))
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:]
    return tensors


def _add_gradients(bars: list[Array], number: int, factor: complex, gradients: list[Array]) -> None:
    """Add those in the tensors of the state itself, which has the number 0, or of a derivative."""
    for site, (bar, gradient) in enumerate(zip(bars, gradients, strict=True)):
        _, left, size, right = bar.shape
        blocks = factor * gradient.reshape(-1, left, size, gradient.shape[2] // right, right)
        bar[number] += blocks[0, :, :, -1]
        if number and site < len(bars) - 1:
            bar[0] += blocks[0, :, :, 0]
        if number and site > 0:
            bar[0] += blocks[1, :, :, -1]


def _on_first_wire(slopes: Array) -> Array:
    """Slopes in an operator on whole sites, as those in one that leaves the other wires alone."""
    left, size, _, right = slopes.shape
    return np.einsum("aotitb->aoib", slopes.reshape(left, 2, size // 2, 2, size // 2, right))


@functools.lru_cache(maxsize=8)
def backend_for(program: Program, words: tuple[str, ...]) -> Isometries:
    """It holds no state of a run, so one serves every solver."""
    return Isometries(program, words)
