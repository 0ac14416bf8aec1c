"""⟨A(t) B⟩ in a state vector that a Trotter circuit follows, without a device."""

import numpy as np

from .._runtime import interrupts, progress
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..ansatz.trotter import Trotter, steps_to
from ..operators.dynamics import Dynamics
from ..operators.pauli import Bands, spread, word_entries


def correlators_of_vector(amplitudes: Array, dynamics: Dynamics) -> Array:
    """The answer of one state, which a Trotter circuit takes through time beside B times it."""
    sources, trotter = Bands(dynamics.sources.words), Trotter(dynamics.hamiltonian)
    size = 64 * (1 + len(dynamics.sources.weights)) * amplitudes.size
    require_memory(size, "Evolving this state", "Ask for fewer operators at once.")
    kets = (sources.apply(weights, amplitudes) for weights in dynamics.sources.weights)
    states, steps_done = np.stack([amplitudes, *kets], axis=1).astype(complex), 0
    observed = Bands(dynamics.observed.words)
    found = np.empty((len(dynamics.pairs), len(dynamics.times)), complex)
    with progress.bar(f"Evolving to t = {dynamics.times[-1]:.3g}", None) as bar:
        for place, time in enumerate(dynamics.times.tolist()):
            steps = steps_to(time, dynamics.step)
            for step in steps[steps_done:-1]:
                states, steps_done = _after_step(states, trotter, step), steps_done + 1
                bar.update(step / dynamics.times[-1])
            at_time = _after_step(states, trotter, steps[-1]) if steps else states
            for pair, (row, source) in enumerate(dynamics.pairs):
                image = observed.apply(dynamics.observed.weights[row], at_time[:, 1 + source])
                found[pair, place] = np.vdot(at_time[:, 0], image)
    return found


def _after_step(states: Array, trotter: Trotter, step: float) -> Array:
    """One Trotter step on the first axis."""
    interrupts.check()
    index, width = np.arange(len(states)), len(states).bit_length() - 1
    for gate in trotter.gates([step]):
        (flip,), (entries,) = word_entries([spread(gate.word, gate.wires, width)])
        cos, sin = np.cos(gate.offset / 2), -1j * np.sin(gate.offset / 2) * entries[:, None, None]
        states = cos * states + (sin * states)[index ^ flip] if flip else (cos + sin) * states
    return states
