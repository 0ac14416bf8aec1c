"""⟨A(t) B⟩ in a matrix-product state. Each word of one side evolves, and the state stays as it is.

One evolution serves all words of the other side. It is read on a grid of times, and a spline
gives the times between. An environment has the legs (W, bra, ket), where W is the evolved word.
"""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from .._runtime import interrupts, progress, threads
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..ansatz.trotter import Trotter, steps_to
from ..errors import SolverError
from ..operators.dynamics import Dynamics, local_size
from ..operators.pauli import spread
from ..operators.terms import Word, on_sites
from .heisenberg import LETTERS, HeisenbergWord, chain_gates, pauli_matrices
from .operators import Truncation
from .readings import Readings

_SPACING = 0.45  # Of the grid, times the local size of H.
_RAMP = (0.25, 0.5, 0.75)  # The first steps and the last are shorter, since a spline is poor there.
_DEGREE = 7
_HARMLESS, _MOST_LOST = 1e-4, 3e-3  # Shares of the squared norm that full bonds may lose.
_ROUGHEST, _FLOOR = 1e-3, 1e-3  # The highest cutoff, and ``Truncation.floor`` as a share of one.


class Precision(NamedTuple):
    """How a word is evolved.

    Attributes:
        sweeps: The product formula.
        stretch: A factor on the usual length of a step, unless ``Dynamics.step`` names one.
        refuses: Whether it fails where the largest bond does not hold the word.
    """

    cutoff: float
    max_bond: int
    sweeps: Sequence[float]
    stretch: float = 1.0
    refuses: bool = True


def correlators(state: Readings, dynamics: Dynamics, precision: Precision) -> Array:
    """The answer for a state whose sites each begin with one system wire.

    Raises:
        SolverError: As soon as a word outgrows the largest bond. It names a time within reach.
    """
    if dynamics.is_stationary and len(dynamics.sources.words) < len(dynamics.observed.words):
        return correlators(state, dynamics.mirrored(), precision).conj()
    chain = _Chain(state, dynamics, precision)
    observed, sources = (
        [on_sites(word, chain.site_of) for word in sums.placed]
        for sums in (dynamics.observed, dynamics.sources)
    )
    needed, middle = dynamics.needed, len(state.sites) / 2
    shape = len(chain.grid), len(observed), len(sources)
    require_memory(64 * math.prod(shape), "These correlators", "Ask for fewer operators at once.")
    found, caller = np.zeros(shape, complex), threading.current_thread()
    steps_done = [0] * len(observed)

    def follow(number: int) -> None:
        def watch() -> None:
            steps_done[number] += 1
            if threading.current_thread() is caller:
                bar.update(sum(steps_done) / (len(observed) * len(chain.grid)) - bar.n)

        wanted = np.flatnonzero(needed[number])
        found[:, number, wanted] = chain.path(observed[number], [sources[k] for k in wanted], watch)

    # A word in the middle has the most room to grow, so it fails first.
    used = np.flatnonzero(needed.any(axis=1)).tolist()
    order = sorted(used, key=lambda k: abs(np.mean(observed[k][1] or 0) - middle))
    with (
        interrupts.deferred(),
        interrupts.exposed(),
        progress.bar(f"Evolving to t = {chain.grid[-1]:.3g}", None) as bar,
        threads.team(),
    ):
        threads.share(follow, order)
    on_grid = dynamics.from_words(found)
    if not (degree := min(_DEGREE, len(chain.grid) - 1)):
        return on_grid
    return make_interp_spline(chain.grid, on_grid, degree, axis=1)(dynamics.times)


class _Chain:
    """The state and the gates that all words share."""

    def __init__(self, state: Readings, dynamics: Dynamics, precision: Precision) -> None:
        self._precision, self._width, n = precision, dynamics.width, len(state.sites)
        self.site_of = np.argsort([site[0] for site in state.sites]).tolist()
        self._bras = [tensor.astype(np.complex64).conj() for tensor in state.tensors]
        self._kets = [tensor.astype(np.complex64) for tensor in state.projected(state.tensors)]
        self._acceptance = state.acceptance
        hamiltonian = dynamics.hamiltonian
        words = (spread(*on_sites(word, self.site_of), n) for word in hamiltonian.placed)
        trotter = Trotter(hamiltonian._replace(words=tuple(words)))
        longest = precision.stretch * _SPACING / (local_size(hamiltonian) or 1e-300)
        end, is_a_circuit = float(dynamics.times[-1]), dynamics.step < np.inf
        self._steps = steps_to(end, dynamics.step) if is_a_circuit else _steps(end, longest)
        self._gates = {
            step: chain_gates(trotter.schedule([step], precision.sweeps))
            for step in set(self._steps)
        }
        self.grid = np.cumsum([0.0, *self._steps])
        self._has_failed = False

    def path(self, word: Word, sources: list[Word], watch: Callable[[], None]) -> Array:
        """⟨word(t) Q⟩ at each time of the grid, for each Q of the sources."""
        cutoff, max_bond, _, _, refuses = self._precision
        evolved, lost, reached = HeisenbergWord(word, len(self.site_of)), 0.0, 0.0
        found = np.zeros((len(self.grid), len(sources)), complex)
        for place, time in enumerate(self.grid):
            if self._has_failed:
                break
            if place:
                weight = max(math.exp(-((self._width * self.grid[place - 1]) ** 2)), 1e-300)
                least = max(cutoff, min(cutoff / weight, _ROUGHEST))
                gates = self._gates[self._steps[place - 1]]
                lost += weight * evolved.apply(gates, Truncation(least, max_bond, _FLOOR * least))
            if lost <= _HARMLESS:
                reached = time
            if refuses and lost > _MOST_LOST:
                self._has_failed = True
                raise self._out_of_reach(reached)
            found[place] = self._means(evolved.tensors, sources) * evolved.norm / self._acceptance
            watch()
        return found

    def _means(self, operator: list[Array], sources: list[Word]) -> Array:
        """⟨operator Q⟩ for each Q."""
        middles = [tensor.astype(np.float32) for tensor in operator]
        sites = list(zip(self._bras, middles, self._kets, strict=True))
        spans = [range(places[0], places[-1] + 1) if places else range(0) for _, places in sources]
        lefts, rights = ([np.ones((1, 1, 1), np.complex64)] for _ in range(2))
        meeting = min((span.stop for span in spans if span), default=len(sites))
        for site in sites[: max(span.start if span else meeting for span in spans)]:
            lefts.append(_moved_on(lefts[-1], *site))
        for bra, middle, ket in sites[meeting:][::-1]:
            rights.append(_moved_on(rights[-1], bra.T, middle.T, ket.T))
        found = []
        for (letters, places), span in zip(sources, spans, strict=True):
            span, spelled = span or range(meeting, meeting), dict(zip(places, letters, strict=True))
            environment = lefts[span.start]
            for k in span:
                environment = _moved_on(environment, *sites[k], spelled.get(k, "I"))
            found.append((environment * rights[len(sites) - span.stop]).sum())
        return np.array(found)

    def _out_of_reach(self, reached: float) -> SolverError:
        end, reached = self.grid[-1], 0.95 * reached
        cure = f"Times up to about {reached:.2g} can be reached."
        if self._width and reached:
            cure += (
                f" For a spectrum, that is a width of {self._width * end / reached:.2g} or more."
            )
        return SolverError(
            f"By t = {end:.3g} these operators are too entangled for a matrix product. {cure} "
            "Up to 24 wires, vq.Lanczos() reaches any time."
        )


def _steps(time: float, longest: float) -> list[float]:
    """Steps that sum to this time, and give a spline enough points."""
    if not time:
        return []
    whole = max(_DEGREE - 2 * len(_RAMP), math.ceil(time / longest - 2 * sum(_RAMP)))
    shares = [*_RAMP, *[1.0] * whole, *_RAMP[::-1]]
    step = time / sum(shares)
    return [share * step for share in shares]


def _moved_on(
    environment: Array, bra: Array, middle: Array, ket: Array, letter: str = "I"
) -> Array:
    """Across one site, whose ket the letter acts on first. The bra is already conjugated."""
    channels, left, _ = environment.shape
    joined = environment.reshape(channels * left, -1) @ ket.reshape(len(ket), -1)
    joined = joined.reshape(channels, left, 2, -1, ket.shape[2]).transpose(0, 2, 1, 3, 4)
    upper = (
        bra.reshape(left, 2, -1, bra.shape[2]).transpose(1, 3, 0, 2).reshape(2 * bra.shape[2], -1)
    )
    joined = upper @ joined.reshape(2 * channels, upper.shape[1], -1)  # W and in, out and bra, ket
    joined = _closing(letter) @ joined.reshape(channels, 4, -1)  # W, Pauli matrix, bra and ket
    moved = middle.reshape(4 * channels, -1).T @ joined.reshape(4 * channels, -1).view(np.float32)
    return moved.view(np.complex64).reshape(-1, bra.shape[2], ket.shape[2])


@functools.cache
def _closing(letter: str) -> Array:
    """Each Pauli matrix times this letter, as a row over (in, out)."""
    paulis = pauli_matrices(1)
    return (paulis @ paulis[LETTERS.index(letter)]).mT.reshape(4, 4).astype(np.complex64)
