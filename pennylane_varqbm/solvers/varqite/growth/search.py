"""The search: add rotations until the target is met, prune, and try again for fewer CNOTs."""

import functools
import math
from typing import Any

import numpy as np

from ...._runtime import checks, interrupts
from ...._runtime.progress import Bar
from ....ansatz.ansatz import Ansatz
from ....ansatz.pool import read_coupling
from ....errors import AccuracyWarning, warn
from ....hamiltonian import read_hamiltonian
from ....terms import spare_labels
from .trials import CircuitTester, Trial, gate_price, inserted

_MOST_WIRES, _MOST_ROTATIONS = 8, 300
_PATIENCE = 8  # Rounds without a better circuit.
_SMALL = 30  # Rotations, up to which a circuit gets the wider search.
_LEAST = 1e-7  # The infidelity at which the solver's own steps set the error.
_MARGIN = 0.995  # Of the target, so that rounding on another simulator does not cross it.


def grow(
    hamiltonian: Any,
    beta: float,
    infidelity: float | None,
    max_cnots: int | None,
    coupling: Any,
    wires: Any,
) -> Ansatz:
    """See :meth:`Ansatz.grow`."""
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
    with interrupts.deferred(), interrupts.exposed(), Bar("Growing", None) as bar:
        search = _Search(tester, _MARGIN * goal, bar)
        best = search.improved(search.pruned(search.grown(best, budget)), budget)
    if infidelity is not None and best.infidelity > goal:
        given = {"max_cnots": max_cnots, "coupling": coupling}
        limits = " and ".join(name for name, limit in given.items() if limit is not None)
        other_cure = f", or loosen {limits}." if limits else ". Growth knows no other cure."
        warn(
            f"Growth reached an infidelity of {best.infidelity:.2g} with {best.cnots} CNOTs, and "
            f"not {goal:g}. Use VarQITE(infidelity={goal:g}), whose circuits are much deeper"
            + other_cure,
            AccuracyWarning,
        )
    layout = tester.layout(best.rotations)
    ansatz = Ansatz.from_program(layout.program, layout.initial, labels if terms.labelled else None)
    ansatz.infidelity = best.infidelity
    return ansatz


class _Search:
    def __init__(self, tester: CircuitTester, goal: float, bar: Bar) -> None:
        self._tester, self._goal, self._bar = tester, goal, bar

    def grown(self, here: Trial, budget: float, avoid: Trial | None = None) -> Trial:
        """The first circuit that meets the goal, or else the best."""
        best, idle = here, 0
        while best.infidelity > self._goal and idle < _PATIENCE and here.path:
            self._bar(math.log(best.infidelity) / math.log(self._goal))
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
