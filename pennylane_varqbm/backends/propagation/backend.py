"""The backend that propagates Pauli words. Importing this module imports numba.

On |0…0⟩ each carried word is a sparse vector. Its |0…0⟩ component is its mean, and A, C and Var H
are inner products of the rest, so A stays positive however much is dropped.

A sum of words suits local terms. Far correlators and the outcomes of many wires spread over too
many words, so those results come from the circuit as a matrix-product state if one holds it.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...ansatz import graphs
from ...ansatz.frame import Cliffords
from ...ansatz.program import Program
from ...errors import SolverError
from ...operators.estimates import Estimate
from ...operators.pauli import spread, walsh
from ...operators.terms import without_identities
from ...tensors.readings import Readings
from .. import local
from ..base import Backend, Correlations, SparseMetric, System, Task
from ..circuit_states import circuit_state
from .carrier import Carrier, Image, Start, Words, stacked, tabulate

_MOST_WORK = 3e8  # Words that gates look at, for each site, at a cutoff of 1e-4 or more.
_DENSE = 50  # With more generators for each site, the sums grow so fast that a tenth is the limit.
_FINER = 10  # Measurements divide the cutoff by this, since they are few.
_FEW_WORDS, _PRECISE = 16, 1e-3


class Propagation(Backend):
    """Takes any program, on any number of wires."""

    differentiates = False
    truncates = True

    def __init__(self, program: Program, words: tuple[str, ...], cutoff: float) -> None:
        self._width, self._words, self.resolution = program.width, words, cutoff
        self._cliffords, generators = Cliffords(program.width), []
        for gate in program.gates:
            if gate.name == "R":
                generators.append(self._cliffords.conjugate(gate.word, gate.wires, 0))
            else:
                self._cliffords.absorb(gate.name, *gate.wires)
        rotations = [gate for gate in program.gates if gate.name == "R"]
        self._gates = tabulate(generators, program.width)
        self._offsets = np.array([gate.offset for gate in rotations], float)
        self._moving = np.flatnonzero([bool(gate.weights) for gate in rotations])
        self._terms = self._tabulate(words)
        self._program = program.in_angles
        self._ties = program.weights.T.tocsr() if program.has_ties else None  # type: ignore[union-attr]
        self._measured: tuple[Any, Any] = (None, None)
        self._matrix_products: tuple[Any, Any] = (None, None)

    def session(self) -> Any:
        return threads.team()

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        with threads.team():
            metrics, *rest = zip(*map(self._system, angles, coeffs), strict=True)
        return Estimate(System(SparseMetric(metrics), *map(np.array, rest)))  # type: ignore[arg-type]

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        if words == self._words:
            return self._term_means(angles)
        sums = functools.partial(self._from_sums, angles, words)
        short = [without_identities(word) for word in words]
        return self._read(angles, len(words), sums, lambda state: state.means(short))

    def truncation(self, angles: Array) -> float:
        return self._term_means(angles).truncation

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        local.require_few_words(2, wires)
        means = functools.partial(self._from_sums, angles)
        sums = functools.partial(local.distribution, means, wires, self._size)
        return self._read(angles, 2 ** len(wires), sums, lambda state: state.probs(wires))

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.reduced_state(angles, tuple(range(self._size)), self._size)

    def reduced_state(self, angles: Array, wires: tuple[int, ...], n: int) -> Estimate[Array]:
        local.require_few_words(4, wires)
        means = functools.partial(self._from_sums, angles)
        sums = functools.partial(local.reduced_state, means, wires, n)
        return self._read(angles, 4 ** len(wires), sums, lambda state: state.density_matrix(wires))

    def matrix_product(self, angles: Array) -> Readings | None:
        return self._states(angles)[0]

    def residual_shares(self, angles: Array, coeffs: Array, velocity: Array) -> Array:
        """An amplitude of the residual is divided between the rotations and terms that make it."""
        with threads.team():
            vectors = stacked(self._images(angles, self._tangents_and_terms()))
        factors, squares = np.append(velocity, coeffs), vectors.power(2)
        residual, sizes = factors @ vectors, factors**2 @ squares
        of_each = factors**2 * (squares @ (residual**2 / np.maximum(sizes, 1e-300)))
        gates = (self._program.gates[k] for k in self._program.moving)
        supports = [{wire % self._size for wire in gate.wires} for gate in gates]
        supports += [{*without_identities(word)[1]} for word in self._words]
        shares = np.zeros(self._size)
        for part, wires in zip(of_each, supports, strict=True):
            shares[list(wires)] += part / max(1, len(wires))
        return shares / (shares.sum() or 1)

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        observed = self._words if wires is None else local.local_words("IZ", wires, self._size)
        mirrored = [spread(word, partners, self._width) for word in self._words]
        table = self._tabulate([*self._words, *mirrored, *(() if wires is None else observed)])
        count, signs = len(self._words), [(-1) ** word.count("Y") for word in self._words]
        rows = []
        with threads.team():
            for row in angles:
                vectors = stacked(self._images(row, self._measurements(table)))
                observables = vectors[:count] if wires is None else vectors[2 * count :]
                rows.append((observables @ vectors[: 2 * count].T).toarray())
        joint = np.array(rows)
        if wires is None:
            means = self.expval(angles, self._words).value
        else:
            means = self.probs(angles, wires).value
            joint = walsh(joint.transpose(0, 2, 1)).transpose(0, 2, 1) / len(observed)
        return Correlations(means, joint[:, :, :count], joint[:, :, count:] * signs)

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        finer = Propagation(self._program, words, self.resolution / _FINER)
        try:
            found = finer.correlations(angles, None, partners)
        except SolverError:
            finer.resolution = self.resolution
            found = finer.correlations(angles, None, partners)
        return Estimate(found, None, finer.truncation(angles))

    def pullback(self, *_: Any) -> Any:
        raise ValueError("method='propagation' has no analytic gradient. Use gradient='auto'.")

    probs_pullback = pullback  # type: ignore[assignment]

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "probs":
            local.require_few_words(2, subject)
        return Resources(width=self._width)

    def identity(self) -> Any:
        return self.resolution

    @property
    def _size(self) -> int:
        return len(self._words[0])

    def _tabulate(self, words: Sequence[str]) -> Words:
        def conjugated(word: str) -> Any:
            wires = tuple(k for k, letter in enumerate(word) if letter != "I")
            return self._cliffords.conjugate(word.replace("I", ""), wires, 0)

        return tabulate([conjugated(word) for word in words], self._width)

    def _measurements(self, words: Words) -> list[Start]:
        return [Start(words, k, len(self._offsets)) for k in range(len(words.keys))]

    def _tangents_and_terms(self) -> list[Start]:
        """The generator of each moving rotation from its own place, then each term from the end."""
        tangents = [Start(self._gates, k, k) for k in self._moving.tolist()]
        return tangents + self._measurements(self._terms)

    def _read(
        self,
        angles: Array,
        words: int,
        from_sums: Callable[[], Estimate[Array]],
        read_matrix_product: Callable[[Readings], Any],
    ) -> Estimate[Array]:
        """From the sums of a few words if those are precise, and else from a matrix product."""
        found = from_sums() if words <= _FEW_WORDS else None
        if found and found.truncation <= _PRECISE:
            return found
        return self._from_matrix_products(angles, read_matrix_product) or found or from_sums()

    def _from_matrix_products(
        self, angles: Array, read: Callable[[Readings], Any]
    ) -> Estimate[Array] | None:
        """The result of ``read`` on each row's matrix-product state, if all rows have one."""
        if not all(states := self._states(angles)):
            return None
        return Estimate(np.array([*map(read, states)]), None, max(each.error for each in states))

    def _states(self, angles: Array) -> list[Any]:
        key, (known, states) = (angles.shape, angles.tobytes()), self._matrix_products
        if key != known:
            cutoff = (min(self.resolution, 1e-4) / _FINER) ** 2
            states = [circuit_state(self._program, self._size, row, cutoff) for row in angles]
            self._matrix_products = key, states
        return states

    def _from_sums(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        """The means of any words.

        Truncation can remove a far correlator whole, at two cutoffs alike: across d bonds, its
        mean is spread over 2ᵈ tiny words. They add up to at most √2ᵈ times the norm that was lost.
        """
        found, lost = self._finest_means(angles, self._tabulate(words))
        supports = (without_identities(word)[1] for word in words)
        bonds = np.array(
            [self._distances[np.ix_(support, support)].max(initial=0) for support in supports]
        )
        missed = float((lost * np.exp2(np.minimum(bonds, 100) / 2)).max())
        return found._replace(truncation=max(found.truncation, missed))

    @functools.cached_property
    def _distances(self) -> Array:
        """The bonds between any two wires, or 0 where none join them."""
        supports = (without_identities(word)[1] for word in self._words)
        edges = (pair for support in supports for pair in itertools.combinations(support, 2))
        return np.nan_to_num(graphs.distances(self._size, edges), posinf=0)

    def _term_means(self, angles: Array) -> Estimate[Array]:
        key, (known, means) = (angles.shape, angles.tobytes()), self._measured
        if key != known:
            means = self._finest_means(angles, self._terms)[0]
            self._measured = key, means
        return means

    def _finest_means(self, angles: Array, words: Words) -> tuple[Estimate[Array], Array]:
        """The means at the finest cutoff that they can afford, and the norm that each sum lost.

        Their truncation is how far they move when the cutoff is ten times higher.
        """
        explosion = None
        for cutoff in self.resolution * _FINER ** np.arange(-1.0, 3):
            try:
                fine = self._means(angles, words, cutoff)
            except SolverError as error:
                explosion = explosion or error
                continue
            coarse = self._means(angles, words, _FINER * cutoff) if cutoff else fine
            moved = float(np.abs(fine - coarse)[..., 0].max())
            return Estimate(fine[..., 0], None, moved), fine[..., 1]
        assert explosion
        raise explosion

    def _means(self, angles: Array, words: Words, cutoff: float) -> Array:
        """For each row and word: the mean, and the norm that the sum has lost."""
        starts = self._measurements(words)
        with threads.team():
            return np.array([self._carrier(row, cutoff).means(starts) for row in angles])

    def _system(self, angles: Array, coeffs: Array) -> tuple[Any, Array, float, float]:
        """A, C, ⟨H⟩ and Var H of one row."""
        count = len(self._moving)
        images = self._images(angles, self._tangents_and_terms())
        vectors, energy = stacked(images), coeffs @ [image.mean for image in images[count:]]
        del images
        tangents, centred_h = vectors[:count], coeffs @ vectors[count:]
        if self._ties is not None:
            tangents, count = self._ties @ tangents, self._ties.shape[0]
        columns = tangents.T.tocsr()
        products = int((np.diff(columns.indptr).astype(float) ** 2).sum())
        self._carrier(angles, self.resolution).require_room(min(count**2, products) // 40)
        parts = [slice(count * k // 8, count * (k + 1) // 8) for k in range(8)]
        metric = sparse.vstack(threads.share(lambda part: tangents[part] @ columns, parts), "csr")
        return metric, -(tangents @ centred_h), float(energy), float(centred_h @ centred_h)

    def _images(self, angles: Array, starts: list[Start]) -> list[Image]:
        """The images of words at the cutoff, within the limit on work."""
        per_site = _MOST_WORK / 10 if len(self._moving) > _DENSE * self._size else _MOST_WORK
        # A finer cutoff may take as much more work as it is finer, and a cutoff of 0 has no limit.
        allowed = max(1, 1e-4 / self.resolution) if self.resolution else np.inf
        most_work = per_site * max(self._size, 16) * allowed
        images, self.load = self._carrier(angles, self.resolution).images(starts, most_work)
        return images

    def _carrier(self, angles: Array, cutoff: float) -> Carrier:
        turns = self._offsets.copy()
        turns[self._moving] += angles
        return Carrier(self._gates, turns, self._width, cutoff, self.resolution)
