"""Grow a shallow circuit for one Hamiltonian, by evolving trial circuits on the kernel."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._runtime import checks, interrupts, progress
from ...._runtime.checks import Array
from ....ansatz.ansatz import Ansatz, Layout
from ....ansatz.families import moving
from ....ansatz.program import Gate, Program, two_qubit_gates
from ....backends.choice import simulator
from ....errors import SolverError
from ....operators.hamiltonian import read_hamiltonian
from ....operators.terms import Terms, spare_labels
from ...accuracy.findings import Finding
from ...accuracy.verdict import enforce
from ...integrators import TABLEAUS, Stepping
from .. import exact_checks
from ..evolution import Trajectory, evolve, trajectory
from ..mclachlan import Flow
from ..settings import Settings
from .pool import Graph, Screen, bell_circuit, pool, read_coupling

Rotations = tuple[Gate, ...]
Insertion = tuple[int, Gate]
_POINTS = 4  # Of the path, at which candidates are scored.
_SHORTLIST = 48
_DAMPING = 1e-3  # In the scores. It passes over rotations that shot noise would drown.
_SCREENING_WORK = 1 << 14  # Amplitudes times places in the circuit.
_MOST_STEPS = 300
_MOST_WIRES, _MOST_ROTATIONS = 8, 300
_PATIENCE = 8  # Rounds without a better circuit.
_SMALL = 30  # Rotations, up to which a circuit gets the wider search.
_LEAST = 1e-7  # The infidelity at which the solver's own steps set the error.
_MARGIN = 0.995  # Of the target, so that rounding on another simulator does not cross it.


class Trial(NamedTuple):
    """A fixed circuit, and what its evolution gives. ``path`` is ``None`` if that failed."""

    rotations: Rotations
    cnots: int
    infidelity: float
    path: Trajectory | None


def gate_price(gate: Gate) -> float:
    """The gate's CNOTs, and a little for its parameter."""
    return two_qubit_gates([gate]) + 0.5


def inserted(rotations: Rotations, insertions: Sequence[Insertion]) -> tuple[Rotations, Array]:
    """The longer circuit, and the place in it of each old rotation and then of each new one."""
    gates = (*rotations, *(gate for _, gate in insertions))
    keys = [*range(len(rotations)), *(place - 0.5 for place, _ in insertions)]
    order = np.argsort(keys, kind="stable")
    return tuple(gates[k] for k in order), np.argsort(order)


class CircuitTester:
    """One Hamiltonian βH with its pool. Trials use the solver's default settings."""

    def __init__(self, terms: Terms, coeffs: Array, graph: Graph | None) -> None:
        self._terms, self._coeffs = terms, coeffs
        partners, self._bell = bell_circuit(len(terms.wires), graph)
        self._pool = pool(terms.words, partners, graph)
        self._screen = Screen(terms.words, coeffs, partners, self._pool)
        self._prices = np.array([gate_price(gate) for gate in self._pool])
        self._wanted = exact_checks.target(self.layout(()), coeffs, 0.5, True)
        usual = Settings().resolved()
        self._regularizer = usual["regularization"]
        tableau = TABLEAUS[usual["integrator"]]
        self._stepping = Stepping(tableau, None, usual["tolerance"], _MOST_STEPS + 1)
        self._tried: dict[Rotations, Trial] = {}

    def layout(self, rotations: Rotations) -> Layout:
        gates = moving((gate.wires, gate.word) for gate in rotations) + self._bell
        program = Program(2 * len(self._terms.wires), gates, len(rotations))
        return Layout(program, np.zeros(len(rotations)), self._terms, (), True)

    def trial(self, rotations: Rotations) -> Trial:
        if rotations not in self._tried:
            layout, infidelity, path = self.layout(rotations), 1.0, None
            flow = Flow(layout.program, simulator(layout), self._regularizer)
            with contextlib.suppress(SolverError):
                run = evolve(flow, self._stepping, layout.initial, self._coeffs[None], 0.5)
                found = exact_checks.simulate(layout, run.params[0])
                infidelity = 1 - exact_checks.overlap(found, self._wanted)
                path = trajectory(run, 0.5, 1)
            cnots = two_qubit_gates(layout.program.gates)
            self._tried[rotations] = Trial(rotations, cnots, infidelity, path)
        return self._tried[rotations]

    def proposals(self, trial: Trial, room: float, count: int, each: int) -> list[list[Insertion]]:
        """Up to ``count`` sets of ``each`` rotations, which remove most residual for their price.

        A new rotation starts at zero, so it may stand anywhere and leaves the path as it is. One
        system of McLachlan's, with the whole shortlist inserted, then holds all their tangents.
        """
        assert trial.path
        points = np.unique(np.linspace(0, len(trial.path) - 1, _POINTS).round().astype(int))
        angles, size = trial.path.params[points], len(trial.rotations)
        shortlist = self._shortlist(trial, angles, room)
        rotations, places = inserted(trial.rotations, shortlist)
        padded = np.zeros((len(points), len(rotations)))
        padded[:, places[:size]] = angles
        metric, force = self._system(rotations, padded)
        metric, force = metric[:, places[:, None], places], force[:, places]
        cross = metric[:, :size, size:]
        solved = np.linalg.solve(metric[:, :size, :size], cross).transpose(0, 2, 1)
        # The Schur complement: what the candidates add to the rotations that are there.
        metric = metric[:, size:, size:] - solved @ cross
        force = force[:, size:] - np.vecdot(solved, force[:, None, :size])
        prices = np.array([gate_price(gate) for _, gate in shortlist])
        scores = _gains(metric, force) / prices
        firsts = _distinct_best(scores, [gate for _, gate in shortlist], count)
        chosen = (_completed(first, metric, force, prices, each, room) for first in firsts)
        return [[shortlist[k] for k in members] for members in chosen]

    def _system(self, rotations: Rotations, angles: Array) -> tuple[Array, Array]:
        coeffs = np.tile(self._coeffs, (len(angles), 1))
        system = simulator(self.layout(rotations)).system(angles, coeffs).value
        return system.metric + _DAMPING * np.eye(len(rotations)), system.force

    def _shortlist(self, trial: Trial, angles: Array, room: float) -> list[Insertion]:
        size, most = len(trial.rotations), max(2, _SCREENING_WORK >> 2 * len(self._terms.wires))
        places = np.unique(np.linspace(0, size, min(most, size + 1, 12)).astype(int))[::-1].tolist()
        metric, force = self._system(trial.rotations, angles)
        velocities = np.linalg.solve(metric, force[:, :, None])[:, :, 0]
        points = zip(angles, velocities, strict=True)
        scores = sum(self._screen.overlaps(trial.rotations, *p, places) ** 2 for p in points)
        scores = (scores / self._prices * (self._prices < room + 1)).ravel()
        best = _distinct_best(scores, self._pool * len(places), _SHORTLIST)
        return [(places[k // len(self._pool)], self._pool[k % len(self._pool)]) for k in best]


def _gains(metric: Array, force: Array) -> Array:
    """The squared residual that each candidate removes, summed over the points."""
    return (force**2 / np.maximum(metric.diagonal(0, 1, 2), _DAMPING)).sum(axis=0)


def _distinct_best(scores: Array, gates: Sequence[Gate], count: int) -> list[int]:
    """One word has the same score at all places between which it commutes, and counts once."""
    found: dict[tuple[Gate, str], int] = {}
    for k in np.argsort(-scores.round(12), kind="stable"):
        if len(found) == count or scores[k] < 1e-12:
            break
        found.setdefault((gates[k], f"{scores[k]:.5g}"), int(k))
    return list(found.values())


def _completed(
    first: int, metric: Array, force: Array, prices: Array, each: int, room: float
) -> list[int]:
    """The first candidate, and those that are best once the earlier ones are taken."""
    members = [first]
    while len(members) < each:
        last, room = members[-1], room - prices[members[-1]] + 0.5
        column = metric[:, last] / metric[:, last, last, None]
        force = force - column * force[:, last, None]
        metric = metric - column[:, :, None] * metric[:, None, last]
        scores = _gains(metric, force) / prices * (prices < room + 1)
        if scores.max() < 1e-12:
            break
        members.append(int(scores.argmax()))
    return members


def grow(
    hamiltonian: Any,
    beta: float,
    infidelity: float | None,
    max_cnots: int | None,
    coupling: Any,
    wires: Any,
) -> Ansatz:
    """A shallow circuit for one Gibbs state. ``Ansatz.grow`` documents the arguments."""
    terms, coeffs = read_hamiltonian(hamiltonian, wires)
    if infidelity is None and max_cnots is None:
        raise ValueError("Give infidelity, max_cnots or both, so that growth has an end.")
    if len(terms.wires) > _MOST_WIRES:
        raise MemoryError(
            f"Growth simulates the circuit, and takes up to {_MOST_WIRES} wires, not "
            f"{len(terms.wires)}. Use vq.Ansatz.compact, or VarQITE(method='mps')."
        )
    goal = _LEAST if infidelity is None else checks.fraction(infidelity, "infidelity")
    budget = math.inf if max_cnots is None else checks.integer(max_cnots, "max_cnots")
    labels = terms.wires + spare_labels(terms.wires, len(terms.wires))
    scaled = np.round(checks.number(beta, "beta") * coeffs, 12)
    tester = CircuitTester(terms, scaled, read_coupling(coupling, labels))
    if (best := tester.trial(())).cnots > budget:
        raise ValueError(f"The Bell pairs alone take {best.cnots} CNOTs. Raise max_cnots.")
    with interrupts.deferred(), interrupts.exposed(), progress.bar("Growing", None) as bar:
        search = _Search(tester, _MARGIN * goal, bar)
        best = search.improved(search.pruned(search.grown(best, budget)), budget)
    if infidelity is not None and best.infidelity > goal:
        given = {"max_cnots": max_cnots, "coupling": coupling}
        limits = " and ".join(name for name, limit in given.items() if limit is not None)
        other_cure = f", or loosen {limits}." if limits else ". Growth knows no other cure."
        cure = (
            f"Growth reached that infidelity with {best.cnots} CNOTs. Use "
            f"VarQITE(infidelity={goal:g}), whose circuits are much deeper{other_cure}"
        )
        enforce(Finding("infidelity", best.infidelity, goal, beta=beta), lambda _: cure)
    layout = tester.layout(best.rotations)
    ansatz = Ansatz.from_program(layout.program, layout.initial, labels if terms.labelled else None)
    ansatz.infidelity = best.infidelity
    return ansatz


class _Search:
    def __init__(self, tester: CircuitTester, goal: float, bar: Any) -> None:
        self._tester, self._goal, self._bar = tester, goal, bar

    def grown(self, here: Trial, budget: float, avoid: Trial | None = None) -> Trial:
        """The first circuit that meets the goal, or else the best."""
        best, idle = here, 0
        while best.infidelity > self._goal and idle < _PATIENCE and here.path:
            self._bar.update(math.log(best.infidelity, self._goal) - self._bar.n)
            size = len(here.rotations)
            count, each = (8, 1) if size < _SMALL else (2, size // 10)
            proposals = self._tester.proposals(here, budget - here.cnots, count, each)
            circuits = (inserted(here.rotations, proposal)[0] for proposal in proposals)
            trials = [t for t in map(self._tester.trial, circuits) if t is not avoid]
            if not trials or size + each > _MOST_ROTATIONS:
                break
            here = max(trials, key=functools.partial(self._worth, here))
            is_promising = here.infidelity < 0.98 * best.infidelity or best.infidelity > 0.5
            idle = 0 if is_promising else idle + 1
            best = min(best, here, key=lambda trial: trial.infidelity)
        return best

    def pruned(self, best: Trial) -> Trial:
        """Drop needless rotations, beginning with those that move least for their price."""
        goal = self._goal if best.infidelity <= self._goal else 1.001 * best.infidelity
        assert best.path
        motions = np.abs(best.path.params).max(axis=0) / [
            gate_price(gate) for gate in best.rotations
        ]
        full, kept, misses = best.rotations, set(range(len(motions))), 0
        most_misses = _SMALL if len(full) <= _SMALL else _PATIENCE
        for k in np.argsort(motions):
            trial = self._tester.trial(tuple(full[i] for i in sorted(kept - {k})))
            if trial.infidelity <= goal:
                best, kept, misses = trial, kept - {k}, 0
                continue
            misses += 1
            if misses == most_misses:
                break
        return best

    def improved(self, best: Trial, budget: float) -> Trial:
        """Take one costly rotation out and grow again, while that gives a better circuit."""
        while len(best.rotations) <= _SMALL:
            met, full = best.infidelity <= self._goal, best.rotations
            costly = (k for k, gate in enumerate(full) if len(gate.wires) > 1)
            shorter = [self._tester.trial(full[:k] + full[k + 1 :]) for k in costly]
            for start in sorted(shorter, key=lambda trial: trial.infidelity)[:4]:
                found = self.grown(start, best.cnots if met else budget, best)
                found = self.pruned(found) if found.path else found
                if self._rank(found, 1.05) < self._rank(best, 1.0):
                    best = found
                    break
            else:
                break
        return best

    def _rank(self, trial: Trial, handicap: float) -> tuple[float, float]:
        """Circuits that meet the goal come first, by their CNOTs."""
        cnots = trial.cnots if trial.infidelity <= self._goal else math.inf
        return cnots, handicap * max(trial.infidelity, self._goal / 2)

    def _worth(self, before: Trial, after: Trial) -> float:
        """The gain in the logarithm of the error, up to the goal, for the added price."""

        def level(trial: Trial) -> float:
            return math.log(-math.log1p(-min(max(trial.infidelity, self._goal), 1 - 1e-12)))

        added = sum(map(gate_price, after.rotations)) - sum(map(gate_price, before.rotations))
        gain = level(before) - level(after)
        return gain / added if gain > 0 else gain * added
