"""A first look at the whole pool: how far each rotation points along McLachlan's residual."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from ...._runtime.checks import Array
from ....ansatz.bell import Partners, before_bell
from ....ansatz.program import Gate
from ....pauli import Pauli, spread

_CHUNK = 1 << 21  # Amplitudes that are transformed at once.


class Screen:
    """Works on state vectors before the Bell circuit, where the rotations act."""

    def __init__(
        self, words: Sequence[str], coeffs: Array, partners: Partners, pool: Sequence[Gate]
    ) -> None:
        self._width, self._index = 2 * len(partners), np.arange(1 << 2 * len(partners))
        self._terms = []
        for word, coeff in zip(words, coeffs, strict=True):
            sign, image = before_bell({k: p for k, p in enumerate(word) if p != "I"}, partners)
            self._terms.append((sign * coeff, Gate("R", tuple(image), "".join(image.values()))))
        x, self._z, power = np.array([self._pauli(gate) for gate in pool]).T
        self._flips, self._band = np.unique(x, return_inverse=True)
        self._phases = np.array([-1j, 1, 1j, -1])[power]
        self._real = not self._phases.imag.any()
        self._walsh = hadamard(1 << len(partners), float)

    def overlaps(
        self, rotations: Sequence[Gate], angles: Array, velocity: Array, places: Sequence[int]
    ) -> Array:
        """⟨residual| -iP |ψ⟩, for each place in the circuit and each word P of the pool."""
        pair = np.zeros((2, len(self._index)), complex)
        pair[0, 0] = 1
        for gate, angle, rate in zip(rotations, angles, velocity, strict=True):
            pair = self._turn(gate, angle, pair)
            pair[1] -= 0.5j * rate * self._apply(gate, pair[0])
        residual = -sum(coeff * self._apply(gate, pair[0]) for coeff, gate in self._terms) - pair[1]
        pair[1] = residual - np.vdot(pair[0], residual) * pair[0]
        found = {}
        for place in range(len(rotations), min(places) - 1, -1):
            if place in places:
                found[place] = self._all_words(*(pair.real if self._real else pair))
            if place:
                pair = self._turn(rotations[place - 1], -angles[place - 1], pair)
        return np.array([found[place] for place in places])

    def _all_words(self, state: Array, residual: Array) -> Array:
        """Words that flip the same bits share one Walsh transform."""
        out, size = np.empty(len(self._band)), len(self._walsh)
        step = max(1, _CHUNK // len(state))
        for start in range(0, len(self._flips), step):
            products = (
                residual.conj()[self._index ^ self._flips[start : start + step, None]] * state
            )
            spectra = self._walsh @ products.reshape(-1, size, size) @ self._walsh
            own = (start <= self._band) & (self._band < start + step)
            values = spectra.reshape(len(spectra), -1)[self._band[own] - start, self._z[own]]
            out[own] = (self._phases[own] * values).real
        return out

    def _pauli(self, gate: Gate) -> Pauli:
        return Pauli.from_word(spread(gate.word, gate.wires, self._width))

    def _apply(self, gate: Gate, states: Array) -> Array:
        x, z, power = self._pauli(gate)
        signs = 1.0 - 2 * (np.bitwise_count(self._index & z) & 1)
        return (1j**power * signs * states)[..., self._index ^ x]

    def _turn(self, gate: Gate, angle: float, states: Array) -> Array:
        return np.cos(angle / 2) * states - 1j * np.sin(angle / 2) * self._apply(gate, states)
