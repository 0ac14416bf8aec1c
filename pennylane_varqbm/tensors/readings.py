"""Means, correlations, reduced states and samples of a matrix-product state, also at fixed counts.

All are contractions of the state with its conjugate. An *environment* is that contraction up to a
bond, with the legs (bra, ket). It moves on by one site, with any operator O on that site::

     +- bra - T* -            +- bra'
     |        |               |
     E        O         =     E'
     |        |               |
     +- ket - T --            +- ket'

The tensors are right-canonical, so the rest of the chain closes an environment by its trace.

For a fixed count of ones, the count so far is carried along the chain: an environment has one
matrix for each value that it can have at its bond. The counted wires are ancillas, on which no
operator acts, so the bra and the ket always agree on it.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..errors import SizeError, SolverError
from ..operators.bases import TO_Z
from ..operators.pauli import bit_rows
from ..operators.sector import Sector
from ..operators.terms import Word
from .pauli_sums import REAL_FORMS

Sites = Sequence[tuple[int, ...]]  # The wires of each site.
_FADED = 1e-11  # A centred environment of this norm is no longer carried on.
_SHOTS_AT_ONCE = 4096
_MOST_BITS = 20  # Of the number of entries in one result.
_NEGLIGIBLE = 1e-13  # The weight of a count, as a share of the heaviest one at its bond.
# Some states of a site's physical leg, and the counts that they lead from and to, by their places.
Link = tuple[Array, Array, Array]


class Product(NamedTuple):
    """``phase`` times a real matrix on each of some sites."""

    phase: complex
    matrices: dict[int, Array]

    @property
    def span(self) -> range:
        return range(min(self.matrices, default=0), max(self.matrices, default=0) + 1)

    def times(self, other: "Product") -> "Product":
        shared = {
            k: matrix @ other.matrices[k]
            for k, matrix in self.matrices.items()
            if k in other.matrices
        }
        return Product(self.phase * other.phase, self.matrices | other.matrices | shared)


class Readings:
    """Contracts a normalised matrix-product state. The positions of a ``Word`` are wires.

    Args:
        tensors: Right-canonical, with the legs (left, physical, right).
        sites: The wires of each site. The first is the most significant of its physical leg.
        error: About the distance from the state without truncation.
    """

    acceptance = 1.0  # The weight that a projection has kept.

    def __init__(self, tensors: list[Array], sites: Sites, error: float = 0.0) -> None:
        self.tensors, self.sites, self.error = tensors, sites, error
        self._site_of = {wire: k for k, site in enumerate(sites) for wire in site}

    def means(self, words: Sequence[Word]) -> Array:
        """The expectation of each Pauli word."""
        return np.array([self._mean(self.product(word)).real for word in words])

    def covariances(self, first: Sequence[Word], second: Sequence[Word]) -> Array:
        """Re⟨P Q⟩ - ⟨P⟩⟨Q⟩ for each word P of the first list and each Q of the second."""
        ps, qs = ([self.product(word) for word in words] for words in (first, second))
        found = self._apart(ps, qs)
        found = found + (found if first is second else self._apart(qs, ps)).T
        p_means, q_means = self.means(first), self.means(second)
        covering = defaultdict(list)
        for j, q in enumerate(qs):
            for site in q.span:
                covering[site].append(j)
        for i, p in enumerate(ps):
            for j in {j for site in p.span for j in covering[site]}:
                found[i, j] = self._mean(p.times(qs[j])).real - p_means[i] * q_means[j]
        return found

    def probs(self, wires: Sequence[int]) -> Array:
        """The outcome probabilities of some wires."""
        projectors = np.eye(2)[:, None] * np.eye(2)
        return self._all_products(dict.fromkeys(wires, projectors)).real.ravel().clip(0)

    def density_matrix(self, wires: Sequence[int]) -> Array:
        """The state of some wires."""
        count, units = len(wires), np.eye(4).reshape(4, 2, 2)
        entries = self._all_products(dict.fromkeys(wires, units)).reshape([2] * 2 * count)
        order = [*range(1, 2 * count, 2), *range(0, 2 * count, 2)]  # ⟨|a⟩⟨b|⟩ is ρ[b, a].
        return entries.transpose(order).reshape(1 << count, -1)

    def samples(
        self,
        wires: Sequence[int],
        shots: int,
        rng: np.random.Generator,
        recipes: Array | None = None,
    ) -> Array:
        """Exact and independent rows of the bits of some wires, in Z or each by its recipes."""
        count, parts = 1 + max(self._site_of[wire] for wire in wires), []
        for start in range(0, shots, _SHOTS_AT_ONCE):
            stop = min(start + _SHOTS_AT_ONCE, shots)
            bases = {} if recipes is None else dict(zip(wires, recipes[start:stop].T, strict=True))
            parts.append(self._outcomes(count, stop - start, bases, rng))
        outcomes = np.concatenate(parts)
        sites = [self._site_of[wire] for wire in wires]
        shifts = [self.sites[k][::-1].index(wire) for k, wire in zip(sites, wires, strict=True)]
        return outcomes[:, sites] >> np.array(shifts) & 1

    def given(self, bits: dict[int, int]) -> "Readings | None":
        """The state after these wires have shown these bits, or ``None`` if they never do."""
        tensors, rest = [], np.ones((1, 1))
        for wires, tensor in zip(self.sites[::-1], self.tensors[::-1], strict=True):
            allowed = (np.eye(2)[bits[wire]] if wire in bits else np.ones(2) for wire in wires)
            projected = functools.reduce(np.kron, allowed)[:, None] * tensor @ rest
            isometry, triangle = np.linalg.qr(projected.reshape(len(tensor), -1).T)
            if not (norm := np.linalg.norm(triangle)):
                return None
            tensors.append(isometry.T.reshape(-1, *projected.shape[1:]))
            rest = triangle.T / norm
        return Readings(tensors[::-1], self.sites, self.error)

    def _outcomes(
        self, count: int, shots: int, bases: dict[int, Array], rng: np.random.Generator
    ) -> Array:
        """Draw the physical leg of the first sites, each given those before it."""
        outcomes, vectors = np.empty((shots, count), np.int8), np.ones((shots, 1))
        for site in range(count):
            interrupts.check()
            branches = self._branches(vectors, site, bases)
            sums = np.vecdot(branches, branches).real.cumsum(axis=1)
            outcomes[:, site] = (rng.random((shots, 1)) * sums[:, -1:] > sums).sum(axis=1)
            vectors = branches[np.arange(shots), outcomes[:, site]]
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return outcomes

    def _branches(self, vectors: Array, site: int, bases: dict[int, Array]) -> Array:
        """Each shot's vector after each state of a site, with the legs (shot, physical, right)."""
        branches = np.tensordot(vectors, self.tensors[site], 1)
        for place, wire in enumerate(self.sites[site]):
            if wire in bases:
                halves = branches.reshape(len(vectors), 1 << place, 2, -1)
                branches = (TO_Z[bases[wire], None] @ halves).reshape(branches.shape)
        return branches

    @functools.cached_property
    def lefts(self) -> list[Array]:
        """The environment of the identity before each site, and after the last."""
        environments = [np.ones((1, 1))]
        for tensor in self.tensors:
            environments.append(moved_on(environments[-1], tensor))
        return environments

    def projected(self, tensors: list[Array]) -> list[Array]:
        """The part of another state on these sites that a projection keeps. Here that is all."""
        return tensors

    def product(self, word: Word) -> Product:
        """A Pauli word as matrices on the sites."""
        letters = dict(zip(word[1], word[0], strict=True))
        matrices = {
            site: real_matrix("".join(letters.get(wire, "I") for wire in self.sites[site]))
            for site in {self._site_of[wire] for wire in letters}
        }
        return Product(1j ** word[0].count("Y"), matrices)

    def _after(self, product: Product) -> Array:
        """The environment after the product's last site, without its phase."""
        environment = self.lefts[product.span[0]]
        for site in product.span:
            environment = self._forward(environment, site, product.matrices.get(site))
        return environment

    def _before(self, product: Product) -> Array:
        """The environment from the right, before the product's first site."""
        environment = self._right(product.span[-1])
        for site in reversed(product.span):
            environment = self._backward(environment, site, product.matrices.get(site))
        return environment

    def _mean(self, product: Product) -> complex:
        return complex(product.phase * self._closed(self._after(product), product.span[-1]))

    def _closed(self, environment: Array, site: int) -> complex:
        """The value of an environment after this site."""
        return (environment * self._right(site)).sum()

    def _right(self, site: int) -> Array:
        """The environment of the rest of the chain after this site."""
        return np.eye(self.tensors[site].shape[2])

    def _forward(self, environments: Array, site: int, operator: Array | None = None) -> Array:
        return moved_on(environments, self.tensors[site], operator)

    def _backward(self, environments: Array, site: int, operator: Array | None = None) -> Array:
        return moved_on(environments, self.tensors[site].T, operator)

    def _apart(self, early: list[Product], late: list[Product]) -> Array:
        """The covariances of the pairs in which the early product ends before the late one begins.

        The centred environments of all early products that have ended move on together.
        """
        found = np.zeros((len(early), len(late)), complex)
        ending, beginning = defaultdict(list), defaultdict(list)
        for i, product in enumerate(early):
            ending[product.span[-1]].append(i)
        for j, product in enumerate(late):
            beginning[product.span[0]].append(j)
        carried, owners = np.zeros((0, *self.lefts[0].shape)), np.zeros(0, int)
        for site in range(len(self.tensors)):
            interrupts.check()
            for j in beginning[site]:
                found[owners, j] = np.tensordot(carried, self._before(late[j]), carried.ndim - 1)
            ended = [self._after(early[i]) for i in ending[site]]
            centred = [
                environment[None] - self._closed(environment, site) * self.lefts[site + 1]
                for environment in ended
            ]
            carried = np.concatenate([self._forward(carried, site), *centred])
            owners = np.append(owners, ending[site]).astype(int)
            sizes = np.linalg.vector_norm(carried, axis=tuple(range(1, carried.ndim)))
            is_alive = sizes > _FADED * self.acceptance
            carried, owners = carried[is_alive], owners[is_alive]
        phases = np.outer([product.phase for product in early], [product.phase for product in late])
        return (phases * found).real

    def _all_products(self, stacks: dict[int, Array]) -> Array:
        """The mean of every product of one matrix from each wire's stack, with an axis for each.

        The two halves of the wires are contracted from their own ends, which keeps both small.
        """
        order = [wire for site in self.sites for wire in site if wire in stacks]
        first, middle, last = (self._site_of[order[k]] for k in (0, len(order) // 2, -1))

        def options(site: int) -> Array:
            per_wire = (stacks.get(wire, np.eye(2)[None]) for wire in self.sites[site])
            return functools.reduce(np.kron, per_wire)

        left = self.lefts[first][None]
        for site in range(first, middle):
            moved = [self._forward(left, site, matrix) for matrix in options(site)]
            left = np.stack(moved, axis=1).reshape(-1, *moved[0].shape[1:])
        right = self._right(last)[None]
        for site in range(last, middle - 1, -1):
            right = np.concatenate([self._backward(right, site, m) for m in options(site)])
        means = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        means = means.reshape([len(stacks[wire]) for wire in order])
        return means.transpose([order.index(wire) for wire in stacks])


def moved_on(environments: Array, tensor: Array, operator: Array | None = None) -> Array:
    """Environments, along any leading axes, one site further. See the diagram above."""
    left, size, right = tensor.shape
    ket = tensor if operator is None else operator @ tensor
    joined = environments.reshape(-1, left) @ ket.reshape(left, size * right)
    joined = joined.reshape(*environments.shape[:-2], left * size, right)
    return tensor.reshape(left * size, right).conj().T @ joined


@functools.cache
def real_matrix(word: str) -> Array:
    """A Pauli word's matrix, divided by i for each Y."""
    return functools.reduce(np.kron, (REAL_FORMS[letter] for letter in word))


def require_few(bits_per_wire: int, positions: tuple[int, ...], bond: int) -> None:
    """Refuse a distribution or a density matrix that is too large."""
    bits = bits_per_wire * len(positions)
    cure = (
        f"Name up to {_MOST_BITS // bits_per_wire} wires with wires=[...], or use expval, "
        "correlations or sample."
    )
    if bits > _MOST_BITS:
        raise SizeError(f"A result on {len(positions)} wires has 2^{bits} entries.", cure)
    require_memory(200 * bond**2 << bits // 2, f"A result on {len(positions)} wires", cure)


class CountedReadings(Readings):
    """Contracts the part of the state ``whole`` that lies in the sector, normalised."""

    def __init__(self, whole: Readings, sector: Sector) -> None:
        super().__init__(whole.tensors, whole.sites, whole.error)
        self._links: list[list[Link]] = []
        self.lefts = [np.ones((1, 1, 1))]
        counts, wanted = np.zeros((1, len(sector.groups)), int), np.array(sector.counts)
        room = np.array([*map(len, sector.groups)])
        for site, wires in enumerate(self.sites):
            members = np.array([[wire in group for group in sector.groups] for wire in wires])
            gains = bit_rows(np.arange(1 << len(wires)), len(wires)).astype(int) @ members
            room = room - members.sum(axis=0)
            counts = self._add_site(site, counts, gains, wanted - room, wanted)
        self.acceptance = float(self.lefts[-1].real.sum())

    def _add_site(self, site: int, counts: Array, gains: Array, least: Array, most: Array) -> Array:
        """Link the counts before a site with those after it that are possible and have weight."""
        interrupts.check()
        steps, kinds = np.unique(gains, axis=0, return_inverse=True)
        reached = (counts + steps[:, None]).reshape(-1, len(most))
        after, targets = np.unique(reached, axis=0, return_inverse=True)
        legs = [np.flatnonzero(kinds == kind) for kind in range(len(steps))]
        pairs, tensor = (
            list(zip(legs, targets.reshape(len(steps), -1), strict=True)),
            self.tensors[site],
        )
        moved = np.zeros(
            (len(after), *[tensor.shape[2]] * 2), np.result_type(tensor, self.lefts[-1])
        )
        for leg, target in pairs:
            moved[target] += moved_on(self.lefts[-1], tensor[:, leg])
        weights = np.einsum("cii->c", moved).real * ((least <= after) & (after <= most)).all(axis=1)
        if not (is_kept := weights > _NEGLIGIBLE * weights.max()).any():
            raise SolverError(
                "The state has no weight on these counts. Use a lower β or vq.Exact()."
            )
        places = is_kept.cumsum() - 1
        self._links.append(
            [
                (leg, np.flatnonzero(is_kept[targets]), places[targets[is_kept[targets]]])
                for leg, targets in pairs
            ]
        )
        self.lefts.append(moved[is_kept])
        return after[is_kept]

    def projected(self, tensors: list[Array]) -> list[Array]:
        """The part of another state on these sites that has the counts. Its bonds carry them."""
        counts = [len(left) for left in self.lefts]
        entries = sum(tensor.size * counts[k] * counts[k + 1] for k, tensor in enumerate(tensors))
        cure = "Use shots in Z without gaps or readout errors, or their moments."
        require_memory(32 * entries, "A likelihood of shots that do not show their counts", cure)
        found = []
        for site, tensor in enumerate(tensors):
            left, size, right = tensor.shape
            whole = np.zeros((counts[site], left, size, counts[site + 1], right), tensor.dtype)
            for legs, sources, targets in self._links[site]:
                for leg in legs:
                    whole[sources, :, leg, targets] = tensor[:, leg]
            found.append(whole.reshape(counts[site] * left, size, -1))
        return found

    @functools.cached_property
    def _rights(self) -> list[Array]:
        environments = [np.ones((1, 1, 1)) / self.acceptance]
        for site in reversed(range(len(self.tensors))):
            environments.append(self._backward(environments[-1], site))
        return environments[::-1]

    def _right(self, site: int) -> Array:
        return self._rights[site + 1]

    def _forward(self, environments: Array, site: int, operator: Array | None = None) -> Array:
        return _moved(
            environments, self.tensors[site], operator, self._links[site], self.lefts[site + 1]
        )

    def _backward(self, environments: Array, site: int, operator: Array | None = None) -> Array:
        links = [(leg, target, source) for leg, source, target in self._links[site]]
        return _moved(environments, self.tensors[site].T, operator, links, self.lefts[site])

    def _outcomes(
        self, count: int, shots: int, bases: dict[int, Array], rng: np.random.Generator
    ) -> Array:
        outcomes, vectors = np.empty((shots, count), np.int8), np.ones((shots, 1))
        shot, places = np.arange(shots), np.zeros(shots, int)
        for site, tensor in enumerate(self.tensors[:count]):
            interrupts.check()
            following = np.full((len(self.lefts[site]), tensor.shape[1]), -1)
            for leg, source, target in self._links[site]:
                following[np.ix_(source, leg)] = target[:, None]
            branches, following = self._branches(vectors, site, bases), following[places]
            weights = np.zeros(following.shape)
            for place, right in enumerate(self._right(site)):
                arriving = branches[following == place]
                weights[following == place] = np.vecdot(arriving, arriving @ right.T).real.clip(0)
            sums = weights.cumsum(axis=1)
            outcomes[:, site] = (rng.random((shots, 1)) * sums[:, -1:] >= sums).sum(axis=1)
            vectors, places = branches[shot, outcomes[:, site]], following[shot, outcomes[:, site]]
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return outcomes


def _moved(
    environments: Array, tensor: Array, operator: Array | None, links: list[Link], like: Array
) -> Array:
    moved = np.zeros((*environments.shape[:-3], *like.shape), np.result_type(environments, tensor))
    for leg, source, target in links:
        part = None if operator is None else operator[np.ix_(leg, leg)]
        moved[..., target, :, :] += moved_on(environments[..., source, :, :], tensor[:, leg], part)
    return moved
