"""Run a circuit's gates in an order that finishes one site after another.

Between two sites, only a *window* of wires has been touched and is not yet finished. The gates that
finish a site are then an isometry from one window to that site and the next window.
"""

from typing import NamedTuple

from ...ansatz.graphs import chain_order
from ...ansatz.program import Program
from ...errors import SizeError
from ...terms import without_identities
from ..circuit_states import circuit_sites

Wires = tuple[int, ...]
_WIDEST = 6  # The wires of a window, on average. A site's work grows eightfold with each.
_SHORT = 256  # A shorter chain may take as much work as one of this length.


class Visit(NamedTuple):
    """What finishes one site: the positions of its gates, and the windows on either side."""

    site: Wires
    gates: list[int]
    before: Wires
    after: Wires


def schedule(program: Program, words: tuple[str, ...]) -> list[Visit]:
    """The visits in the order of the Hamiltonian or of the gates, whichever takes less work."""
    n, of_gates = len(words[0]), circuit_sites(program, len(words[0]))
    chains = [of_gates]
    if len(of_gates) == n:
        order = chain_order(n, [without_identities(word)[1] for word in words])
        chains.insert(0, [tuple(range(wire, program.width, n)) for wire in order])
    best = min((_visits(program, sites[::way]) for sites in chains for way in (1, -1)), key=_work)
    if _work(best) > 8**_WIDEST * max(len(best), _SHORT):
        widest = max(len(visit.after) for visit in best)
        raise SizeError(
            f"method='mps' finishes one site after another, and this circuit leaves up to {widest} "
            f"wires unfinished at once, where about {_WIDEST} can be afforded.",
            "Use ansatz='staircase' or 'compact' with fewer layers, and terms that span at most "
            "four neighbouring wires. For a small system, method='kernel' runs any circuit.",
        )
    return best


def _work(visits: list[Visit]) -> int:
    return sum(8 ** len(visit.after) for visit in visits)


def _visits(program: Program, sites: list[Wires]) -> list[Visit]:
    """A gate runs in the first visit whose site depends on it."""
    needed_by = {wire: number for number, site in enumerate(sites) for wire in site}
    gates: list[list[int]] = [[] for _ in sites]
    for position in reversed(range(len(program.gates))):
        wires = program.gates[position].wires
        number = min(needed_by[wire] for wire in wires)
        needed_by |= dict.fromkeys(wires, number)
        gates[number].append(position)
    place = {wire: k for k, wire in enumerate(wire for site in sites for wire in site)}
    visits: list[Visit] = []
    for site, own in zip(sites, gates, strict=True):
        before = visits[-1].after if visits else ()
        live = {wire for position in own for wire in program.gates[position].wires}.union(before)
        after = tuple(sorted(live - set(site), key=place.__getitem__))
        visits.append(Visit(site, own[::-1], before, after))
    return visits
