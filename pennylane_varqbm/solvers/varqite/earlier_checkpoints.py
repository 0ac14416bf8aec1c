"""Convert the checkpoint of an evolution that an earlier release wrote, as it is opened."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...backends.circuits.backend import Circuits
from ...storage import migration
from ...storage.journal import Journal
from .depth import attempt_receipt
from .evolution import ENERGY, ERROR, RESIDUAL, SLOPE, SPEED, SPREAD
from .gradients.choice import GRADIENTS
from .run import energy_unit
from .run_setup import Setup
from .settings import Settings

# The shift and the tolerance of each attempt after the first, when 0.2.0 sought an infidelity.
_ATTEMPTS = [(1e-5, 5e-4), (3e-6, 3e-4), (1e-6, 1e-4), (1e-6, 1e-4), (1e-8, 3e-5)]


def convert(journal: Journal, problem: Any, solver: Settings, setup: Setup, time: float) -> None:
    """Make an outdated checkpoint of this problem one of today. Any other stays as it is."""
    if not migration.is_outdated(journal):
        return
    origin = migration.origin_of(journal)
    if migration.is_first_release(journal):
        for entry in journal.entries:
            with journal.reading():
                parts = _in_units(journal.arrays(entry), energy_unit(time))
            entry[:] = [part.tolist() for part in parts]
    if origin.version < 3:
        count = origin.inherited if journal.log.version >= 3 else len(journal.entries)
        _record_attempts(journal, journal.entries[:count], solver.resolved()["layers"] or 1)
    spellings = migration.respelled(problem, solver.describe(setup), descriptions(solver, setup))
    migration.adopt(journal, problem, spellings)


def descriptions(solver: Settings, setup: Setup) -> list[Any]:
    """All that ``solver.describe(setup)`` may have been in an earlier release."""
    gates, initial, steps, (gradient, *execution), device, backend, *rest = solver.describe(setup)
    gradients, devices, backends = [gradient], [device], [backend]
    if not setup.partners:  # They named a gradient also for evolve(), which uses none.
        gradients += GRADIENTS
    if device:  # They left out the layout.
        devices.append(device[:2])
    if isinstance(setup.backend, Circuits):  # 0.1.0 left the Bell circuit where it stood.
        unmoved = replace(setup.backend, program=setup.layout.program.in_angles, bell=None)
        backends.append(unmoved.identity())
    return [
        [gates, initial, steps, [gradient, *execution], device, backend, *rest]
        for gradient, device, backend in itertools.product(gradients, devices, backends)
    ]


def _in_units(entry: list[Array], unit: float) -> list[Array]:
    """The entry for a step under H, as 0.1.0 took it, as that for the same step under unit H."""
    size, params, velocity, readings = entry
    powers = {ENERGY: 1, SLOPE: 2, RESIDUAL: 1, SPEED: 1, ERROR: 0, SPREAD: 1}
    factors = [unit ** powers[column] for column in sorted(powers)]
    return [size / unit, params, velocity * unit, readings * factors]


def _record_attempts(journal: Journal, entries: list[Any], first_layers: int) -> None:
    """Note the settings that 0.2.0 gave each further attempt, which its entries only imply."""
    if not entries:
        return
    time, start, *_ = journal.arrays(entries[0])
    sizes = [
        params.size
        for inputs, params, *_ in map(journal.arrays, entries[1:])
        if np.array_equal(inputs, time) and (np.array_equal(params, start) or not params.any())
    ]
    for number, size, (shift, tolerance) in zip(itertools.count(2), sizes, _ATTEMPTS):
        layers = size * first_layers // max(start.size, 1)
        choice = {"family": None, "layers": layers, "shift": shift, "tolerance": tolerance}
        attempt_receipt(journal, number).assume("choice", choice)
