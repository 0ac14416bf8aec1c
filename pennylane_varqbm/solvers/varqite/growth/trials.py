"""Evolve trial circuits from their start, and propose the rotations to try next."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ....ansatz.ansatz import Layout
from ....ansatz.families import moving
from ....ansatz.pool import Graph, bell_circuit, pool
from ....ansatz.program import Gate, Program, two_qubit_gates
from ....backends.choice import simulator
from ....errors import SolverError
from ....terms import Terms
from ...integrators import TABLEAUS, Stepping
from ..diagnostics import exact_checks
from ..evolution import evolve
from ..mclachlan import Flow
from ..settings import Settings
from ..trajectory import Trajectory, trajectory
from .screening import Screen

Rotations = tuple[Gate, ...]
Insertion = tuple[int, Gate]
_POINTS = 4  # Of the path, at which candidates are scored.
_SHORTLIST = 48
_DAMPING = 1e-3  # In the scores. It passes over rotations that shot noise would drown.
_SCREENING_WORK = 1 << 14  # Amplitudes times places in the circuit.
_MOST_STEPS = 300


class Trial(NamedTuple):
    """A fixed circuit, and what its evolution gives. ``path`` is ``None`` if that failed."""

    rotations: Rotations
    cnots: int
    infidelity: float
    path: Trajectory | None


def gate_price(gate: Gate) -> float:
    """Its CNOTs, and a little for the parameter."""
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
