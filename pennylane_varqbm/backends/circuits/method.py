"""The backends that run circuits on a device: for a whole evolution, or only to measure its end."""

import itertools
from dataclasses import replace

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.ansatz import Layout
from ...ansatz.bell import Partners, bell_last
from ...ansatz.graphs import spanning_tree
from ...ansatz.program import Program, two_qubit_gates
from ...ansatz.shortening import shortened
from ...devices import providers
from ..method import Execution, Method
from .backend import Circuits

_LINED_UP = 24  # Wider circuits are laid along the device's wires, for matrix-product simulators.


def _build(layout: Layout, execution: Execution) -> Circuits:
    program, runner, method = layout.program, execution.runner(), execution.method
    auxiliary_wires = 1 if method == "hadamard" else 0
    wires = runner.wires(program.width + auxiliary_wires, layout.labels)
    runner = runner.sized(len(wires))
    providers.warn_if_recompiled(runner.device, runner.name, False, execution.readout_mitigation)
    if execution.readout_mitigation and runner.moves_wires:
        runner = replace(runner, inline=wires)
    settings = (layout.terms.words, runner, method, wires, execution.readout_mitigation)
    if moved := bell_last(program, len(layout.terms.wires)):
        return Circuits(moved.program, *settings, moved.signs, moved.partners)
    return Circuits(program.in_angles, *settings, np.ones(len(program.moving)))


# It serves every way to measure A and C that ``tasks.METHODS`` lists.
MEASURED = Method(_build, classical=False, measures=True)


def device_reader(layout: Layout, execution: Execution) -> Circuits:
    """A backend that only measures."""
    return reader_of_program(*shorter_form(layout), layout, execution)


def shorter_form(layout: Layout) -> tuple[Program, Array, Partners | None]:
    """The circuit in its angles times some signs, and its Bell pairs if those then come last."""
    program, moved = layout.program.in_angles, bell_last(layout.program, len(layout.terms.wires))
    if moved and _cnots(moved.program) <= _cnots(program):
        return moved
    return program, np.ones(len(program.moving)), None


def reader_of_program(
    program: Program, signs: Array, partners: Partners | None, layout: Layout, execution: Execution
) -> Circuits:
    """A backend that measures a :func:`shorter_form`, which may go on with further gates."""
    pairs = (pair for gate in shortened(program.gates) for pair in itertools.pairwise(gate.wires))
    edges, runner = tuple(sorted(set(pairs))), execution.runner()
    wires = runner.wires(program.width, layout.labels)
    if program.width > _LINED_UP and not runner.is_chip:
        places = np.argsort([node for node, _ in spanning_tree(program.width, edges)])
        wires = tuple(runner.wires(program.width)[k] for k in places)
    runner = replace(
        runner.sized(program.width, edges),
        inline=wires if execution.readout_mitigation else (),
        scales=execution.noise_scales,
    )
    folds = runner.scales != (1,)
    providers.warn_if_recompiled(runner.device, runner.name, folds, execution.readout_mitigation)
    runner.require_room(program.width)
    return Circuits(program, layout.terms.words, runner, "", wires, False, signs, partners)


def _cnots(program: Program) -> int:
    return two_qubit_gates(shortened(program.gates))
