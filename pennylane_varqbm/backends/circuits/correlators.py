"""⟨A(t) B⟩ on a device: a state's circuit, and then a Hadamard test around a Trotter circuit U.

One more wire starts in |+⟩ and controls a word Q of B. U needs no control. X and Y on that wire,
times a word P of A, then give the real and the imaginary part of ⟨U† P U Q⟩. Where Q is the
identity, as in a quench, the wire is left out.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Layout
from ...ansatz.program import Gate, Program
from ...ansatz.shortening import CONTROLLED
from ...ansatz.trotter import Trotter, steps_to
from ...devices.account import Account
from ...operators.dynamics import Dynamics
from ...operators.estimates import Estimate
from ..method import Execution
from .method import reader_of_program, shorter_form

_GATE_BYTES = 4000  # What one gate of one tape takes, roughly.


class HadamardTests:
    """The circuits for all times and all words of B, which run as one batch."""

    def __init__(
        self, layout: Layout, execution: Execution, account: Account | None, dynamics: Dynamics
    ) -> None:
        self._dynamics, self._needed = dynamics, dynamics.needed
        start, signs, _ = shorter_form(layout)
        trotter, width = Trotter(dynamics.hamiltonian), start.width
        steps = np.ceil(dynamics.times / dynamics.step).sum() * len(dynamics.hamiltonian.words)
        gates = (
            2 * len(dynamics.sources.words) * (2 * steps + len(dynamics.times) * len(start.gates))
        )
        cure = "Ask for fewer or shorter times, or for a larger width."
        require_memory(_GATE_BYTES * int(gates), f"Circuits of {gates:.2g} gates in all", cure)
        self._circuits: list[tuple[Program, tuple[str, ...]]] = []
        for time in dynamics.times.tolist():
            evolution = trotter.gates(steps_to(time, dynamics.step))
            for source, needed in zip(dynamics.sources.placed, self._needed.T, strict=True):
                observed = [
                    dynamics.observed.words[k].ljust(width, "I") for k in np.flatnonzero(needed)
                ]
                test = [Gate(CONTROLLED[p], (width, wire)) for p, wire in zip(*source, strict=True)]
                if test:
                    test = [Gate("H", (width,)), *test]
                    observed = [word + letter for letter in "XY" for word in observed]
                program = Program(
                    width + bool(test), (*start.gates, *test, *evolution), start.n_params
                )
                self._circuits.append((program, tuple(observed)))
        last = [program for program, _ in self._circuits[-len(self._needed.T) :]]
        widest = max(last, key=lambda program: (program.width, len(program.gates)))
        if not execution.runner().fits(widest.width):
            raise ValueError(
                f"A correlator takes {widest.width} wires, one more than the state. Measure it "
                "with state.on(device) on a device that has so many."
            )
        self._reader = reader_of_program(widest, signs, None, layout, execution).with_account(
            account
        )

    def cost(self) -> Resources:
        """What :meth:`measured` will run."""
        return self._reader.cost_of_means(self._circuits)

    def measured(self, angles: Array) -> Estimate[Array]:
        """The answer, for the angles of a batch of one."""
        return self._reader.means_of(self._circuits, angles).map(self._answer)

    def _answer(self, means: list[Array]) -> Array:
        of_words, queue = (
            np.zeros((len(self._dynamics.times), *self._needed.shape), complex),
            iter(means),
        )
        for at_time in of_words:
            for column, needed in zip(at_time.T, self._needed.T, strict=True):
                parts = next(queue).reshape(-1, max(1, needed.sum()))
                column[needed] = np.array([1, 1j][: len(parts)]) @ parts
        return self._dynamics.from_words(of_words)
