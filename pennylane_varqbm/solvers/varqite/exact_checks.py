"""Classical checks of a variational state. They judge a result and never replace one."""

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.ansatz import Layout
from ...ansatz.bell import Partners, bell_ends
from ...backends.choice import simulator
from ...errors import warn
from ...operators.pauli import Bands
from ..reference import DENSE
from ..spectra import Spectra
from ..state import fidelity

_WIDEST = 24  # Circuits that are checked by simulation, in wires.


def simulate(layout: Layout, params: Array) -> Array:
    """The noiseless circuit's amplitudes, as a matrix of system by ancilla indices."""
    return simulator(layout).amplitudes(layout.program.angles(params[None]))[0]


def can_simulate(layout: Layout, mixed_start: bool) -> bool:
    """Whether a check is quick beside the run that it checks."""
    return layout.program.width <= 20 and (len(layout.terms.wires) <= DENSE or not mixed_start)


def require_mixed_start(layout: Layout) -> None:
    if layout.program.width > _WIDEST:
        warn(f"The ansatz has over {_WIDEST} wires, so its maximally mixed start is not checked.")
        return
    amplitudes = simulate(layout, layout.initial)
    size = len(amplitudes)
    distance = np.linalg.norm(size * amplitudes @ amplitudes.conj().T - np.eye(size)) / size**0.5
    if distance > 1e-3:
        raise ValueError(
            f"A Gibbs state needs the wires {list(layout.terms.wires)} to start maximally mixed, "
            f"but at initial_params they are {distance:.2g} from it. Start each in a Bell pair "
            "with an ancilla, or use evolve() for plain imaginary time evolution."
        )


def bell_partners(layout: Layout) -> Partners | None:
    """The ancilla of each system wire, if the circuit starts in exactly such Bell pairs."""
    program, n = layout.program, len(layout.terms.wires)
    if program.width != 2 * n:
        return None
    still = not (program.angles(layout.initial).any() or any(g.offset for g in program.gates))
    if still and (partners := bell_ends(program, n)):
        return partners
    if program.width > 20:
        return tuple(range(n, 2 * n)) if layout.built_in else None
    start, places = simulate(layout, layout.initial), 1 << np.arange(n)[::-1]
    columns = np.abs(start[places]).argmax(axis=1)  # Where each system bit is copied to.
    copies = (np.arange(1 << n)[:, None] & places > 0) @ columns
    if sorted(columns) != sorted(places) or abs(start[range(1 << n), copies].sum()) ** 2 < (
        2**n * (1 - 1e-9)
    ):
        return None
    return tuple(2 * n - int(column).bit_length() for column in columns)


def target(layout: Layout, coeffs: Array, time: complex, mixed_start: bool) -> Array:
    """The amplitudes of exp(-H time) applied to the start, normalised."""
    if not mixed_start and len(layout.terms.wires) > DENSE:
        return _cooled(Bands(layout.terms.words), coeffs, time, simulate(layout, layout.initial))
    spectra = Spectra(layout.terms, coeffs[None], 2 * time.real)
    if mixed_start:
        return spectra.amplitudes()[0]
    basis = spectra.basis()[0]
    parts = basis.conj().T @ simulate(layout, layout.initial)
    present = np.linalg.norm(parts, axis=1) > 1e-12
    levels = spectra.levels[0, present]
    evolved = (basis[:, present] * np.exp(-time * (levels - levels.min()))) @ parts[present]
    return evolved / np.linalg.norm(evolved)


def _cooled(bands: Bands, coeffs: Array, time: complex, state: Array) -> Array:
    """exp(-H time) on a state, normalised, by Taylor's series over short times."""
    count = 1 + int(np.abs(coeffs).sum() * abs(time) / 3)
    for _ in range(count):
        term = state
        for order in range(1, 19):
            term = bands.apply(coeffs * (-time / count / order), term)
            state = state + term
        state = state / np.linalg.norm(state)
    return state


def overlap(first: Array, second: Array) -> float:
    """The squared Uhlmann fidelity of two states that are given by their amplitudes."""
    if first.shape[1] > len(first):
        return fidelity(first @ first.conj().T, second)
    return min(1.0, float(np.linalg.svd(first.conj().T @ second, compute_uv=False).sum() ** 2))
