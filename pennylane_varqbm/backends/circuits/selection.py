"""Means from circuits whose ancillas are measured too, and decide which shots are kept."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...ansatz.bell import Partners
from ...ansatz.program import Gate
from ...devices.kinds import reads_only_means
from ...devices.runner import WIDEST_DISTRIBUTION
from ...errors import SolverError
from ...estimate import Estimate
from ...pauli import bit_rows
from ...resources import Resources, charge
from ...sector import Sector
from .backend import Circuits, size_of
from .circuit import as_sent, rotations_to_z
from .plan import settings

Weighted = tuple[Array, Array]  # Rows of the bits of all wires, and the weight of each.


class Selection(NamedTuple):
    """A sector of the system, its ancillas, and whether the system's own counts are checked too."""

    sector: Sector
    partners: Partners
    checks_system: bool = False

    @property
    def of_ancillas(self) -> Sector:
        return self.sector.on(self.partners)

    def keeps(self, rows: Array, basis: str) -> Array:
        """Only a group that is measured in Z shows its count."""
        is_kept = self.of_ancillas.holds(rows)
        for group, count in zip(self.sector.groups, self.sector.counts, strict=True):
            if self.checks_system and all(basis[k] in "IZ" for k in group):
                is_kept &= Sector((group,), (count,)).holds(rows)
        return is_kept


class SelectedShots(NamedTuple):
    """Each circuit measures all wires: the system in some basis, and the ancillas in Z."""

    circuits: Circuits
    selection: Selection

    def acceptance(self, angles: Array) -> Estimate[float]:
        def share(found: list[Weighted]) -> float:
            rows, weights = found[0]
            return float(weights @ self.selection.of_ancillas.holds(rows))

        return self._measured(angles, ["Z" * len(self.selection.partners)]).map(share)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        bases, sources = self._settings(words)
        acts = np.array([[letter != "I" for letter in word] for word in words], float).T
        shares = np.zeros((len(bases), len(words)))
        for k, own in enumerate(sources):
            shares[own, k] = 1 / len(own)

        def means(found: list[Weighted]) -> Array:
            parities = []
            for (rows, weights), basis in zip(found, bases * len(angles), strict=True):
                is_kept = self.selection.keeps(rows, basis)
                signs = 1 - 2 * (rows[is_kept, : len(acts)] @ acts % 2)
                total = weights[is_kept].sum()
                parities.append(weights[is_kept] @ signs / (total if total > 0 else np.nan))
            return (np.reshape(parities, (len(angles), *shares.shape)) * shares).sum(axis=1)

        found = self._measured(angles, bases).map(means)
        if np.isnan(found.value).any():
            raise SolverError("No shot of a circuit has the counts of particles. Use more shots.")
        return found.map(np.nan_to_num)

    def cost(self, words: tuple[str, ...], rows: int) -> Resources:
        return self._cost(self._settings(words)[0], rows)

    def _settings(self, words: tuple[str, ...]) -> tuple[list[str], list[list[int]]]:
        return settings(tuple(word + "I" for word in words), len(words[0]))

    def _gates(self, basis: str) -> list[Gate]:
        program = self.circuits.program
        gates = [*program.gates, *rotations_to_z(enumerate(basis))]
        return as_sent(gates, tuple(range(program.width)))

    def _cost(self, bases: Sequence[str], rows: int) -> Resources:
        program, runner = self.circuits.program, self.circuits.runner
        sizes = (size_of(self._gates(own), runner.shots or 0, program.width) for own in bases)
        tapes = functools.partial(self._tapes, np.ones(program.n_params), bases)
        return runner.cost(sum(sizes, Resources()), tapes, rows)

    @isolated()
    def _tapes(self, angles: Array, bases: Sequence[str]) -> list[Any]:
        circuits, wires = self.circuits, self.circuits.wires[: self.circuits.program.width]
        measure = qp.sample if len(wires) > WIDEST_DISTRIBUTION else qp.probs
        return [
            circuits.runner.tape(
                [gate.operation(angles, circuits.wires) for gate in self._gates(basis)],
                [measure(wires=wires)],
            )
            for basis in bases
        ]

    def _measured(self, angles: Array, bases: list[str]) -> Estimate[list[Weighted]]:
        """Distributions if the circuit is narrow, and otherwise its shots."""
        circuits, width = self.circuits, self.circuits.program.width
        runner, is_wide = circuits.runner.salted(angles), width > WIDEST_DISTRIBUTION
        is_mitigated = circuits.mitigated or len(runner.scales) > 1
        if reads_only_means(runner.device) or (is_wide and (is_mitigated or not runner.shots)):
            raise ValueError(
                f"Post-selection needs a device's shots, and on more than {WIDEST_DISTRIBUTION} "
                "wires it needs them unmitigated. Give shots, and leave mitigation out."
            )
        tapes = [tape for row in angles * circuits.signs for tape in self._tapes(row, bases)]
        places = None if is_wide else [tuple(range(width))] * len(tapes)
        found = runner.salted(np.array(bases)).run(tapes, places)
        charge(self._cost(bases, len(angles)))
        if not is_wide:
            outcomes = bit_rows(np.arange(1 << width), width)
            return found.map(lambda results: [(outcomes, probs.ravel()) for probs in results])
        return found.map(
            lambda results: [(rows, np.full(len(rows), 1 / len(rows))) for rows in results]
        )
