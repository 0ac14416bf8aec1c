"""The readings of a matrix-product state after a projection on numbers of ones.

The count so far is carried along the chain: an environment has one matrix for each value that it
can have at its bond. The counted wires are ancillas, on which no operator acts, so the bra and the
ket always agree on it.
"""

import functools

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array
from ..errors import SolverError
from ..pauli import bit_rows
from ..sector import Sector
from .readings import Readings, moved_on

_NEGLIGIBLE = 1e-13  # The weight of a count, as a share of the heaviest one at its bond.
# Some states of a site's physical leg, and the counts that they lead from and to, by their places.
Link = tuple[Array, Array, Array]


class CountedReadings(Readings):
    """Of the part of ``whole`` that lies in the sector, normalised."""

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
            [(leg, np.flatnonzero(is_kept[own]), places[own[is_kept[own]]]) for leg, own in pairs]
        )
        self.lefts.append(moved[is_kept])
        return after[is_kept]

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

    def _outcomes(self, count: int, shots: int, rng: np.random.Generator) -> Array:
        outcomes, vectors = np.empty((shots, count), np.int8), np.ones((shots, 1))
        shot, places = np.arange(shots), np.zeros(shots, int)
        for site, tensor in enumerate(self.tensors[:count]):
            interrupts.check()
            following = np.full((len(self.lefts[site]), tensor.shape[1]), -1)
            for leg, source, target in self._links[site]:
                following[np.ix_(source, leg)] = target[:, None]
            branches, following = np.tensordot(vectors, tensor, 1), following[places]
            weights = np.zeros(following.shape)
            for place, right in enumerate(self._right(site)):
                own = branches[following == place]
                weights[following == place] = np.vecdot(own, own @ right.T).real.clip(0)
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
