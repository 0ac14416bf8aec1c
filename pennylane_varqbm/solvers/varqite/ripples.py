"""Check a gradient through the evolution against that of the true Gibbs state.

The circuit's error is small but not smooth in θ. Where the evolution passes a nearly singular A it
ripples, and the derivative of a good state can then be useless. Exact states only judge here.
"""

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.ansatz import Layout
from ...backends.choice import simulator
from ...errors import AccuracyWarning, warn
from ...operators.pauli import Bands
from ..exact import Spectra
from .run import Run

_WIDEST = 8  # System wires. Beyond, the changes of the state take too much memory.
_CHECKED_ROWS = 4
_FAR = 0.1  # The relative error that is reported.
_LEAST = 1e-3  # Times the spread of the observable. A smaller gradient counts as zero.
_LOCALITY = 0.2  # How much less likely each further letter makes a word of the observable.


def params_error(run: Run, cotangent: Array, gradient: Array) -> float:
    """The worst relative error of a ``gradient`` that came from a cotangent of the parameters."""
    errors = [0.0]
    for row in _rows_to_check(run, cotangent, gradient):
        params = run.evolution.params[row]
        observable, misfit = _observable(run.setup.layout, params, cotangent[row])
        if (error := _error(run, row, observable, gradient[row])) > 10 * misfit:
            errors.append(error)
    return max(errors)


def means_error(run: Run, words: tuple[str, ...], cotangent: Array, gradient: Array) -> float:
    """The same for a cotangent of the means of these words."""
    rows = _rows_to_check(run, cotangent, gradient)
    errors = (_error(run, k, Bands(words).matrix(cotangent[k]), gradient[k]) for k in rows)
    return max(errors, default=0.0)


def _rows_to_check(run: Run, cotangent: Array, gradient: Array) -> list[int]:
    """Those whose gradient is steepest for their cotangent. A wide circuit has none."""
    layout, sizes = run.setup.layout, np.linalg.norm(cotangent, axis=1)
    if len(layout.terms.wires) > _WIDEST or layout.program.width > 2 * _WIDEST:
        return []
    steepness = np.linalg.norm(gradient, axis=1) / np.where(sizes, sizes, 1)
    return [row for row in np.argsort(steepness)[-_CHECKED_ROWS:] if sizes[row]]


def _error(run: Run, row: int, observable: Array, gradient: Array) -> float:
    """The relative error of one row's gradient of the mean of a Hermitian matrix."""
    assert run.directions is not None
    spectra = Spectra(run.setup.layout.terms, run.evolution.coeffs[row][None], 2 * run.time)
    units = np.abs(run.directions).max(axis=1)
    units = np.where(units > 0, units, 1.0)
    wanted = run.directions @ spectra.mean_slopes(observable) / units
    (amplitudes,) = spectra.amplitudes()
    image = observable @ amplitudes
    spread = np.linalg.norm(image - np.vdot(amplitudes, image) * amplitudes)
    size = max(np.linalg.norm(wanted), _LEAST * spread, 1e-9 * np.linalg.norm(image), 1e-300)
    return float(np.linalg.norm(gradient / units - wanted) / size)


def warn_of_gradient(error: float, has_shots: bool) -> None:
    """Warn if the error is large."""
    if error <= _FAR:
        return
    size = "more than its size" if error > 1 else f"about {round(error, 1):.0%}"
    cure = "VarQITE('mirrored', layers=4, tolerance=1e-4) with adaptive steps, which mends most"
    if has_shots:
        cure = "more layers, steps and shots"
    warn(
        f"This gradient is the circuit's, and it is off from the true Gibbs state's by {size}. The "
        f"state itself may be good. Use {cure}. The true gradient is that of "
        "model.with_solver(vq.Exact()).expval.",
        AccuracyWarning,
    )


def _observable(layout: Layout, params: Array, cotangent: Array) -> tuple[Array, float]:
    """The most local observable whose mean has this gradient, and the share that it leaves over.

    A template never sees what its QNode measures. Noise, or a reading of ancillas, is left over.
    """
    program, n = layout.program, len(layout.terms.wires)
    angles = program.angles(params[None])
    states = simulator(layout).amplitudes(angles + np.pi * np.eye(angles.size + 1, angles.size, -1))
    halves = states[1:] @ states[0].conj().T / 2  # A shift by π gives twice the tangent.
    if program.weights is not None:
        halves = np.tensordot(program.weights.toarray().T, halves, 1)
    changes = halves + halves.conj().mT
    local = _damped(changes, n)
    gram = (changes.reshape(len(params), -1).conj() @ local.reshape(len(params), -1).T).real
    weights = np.linalg.solve(gram + 1e-12 * (1 + gram.trace()) * np.eye(len(gram)), cotangent)
    misfit = np.linalg.norm(gram @ weights - cotangent) / np.linalg.norm(cotangent)
    return np.tensordot(weights, local, 1), float(misfit)


def _damped(matrices: Array, n: int) -> Array:
    """Each Pauli word of the matrices, times ``_LOCALITY`` for every letter that it has."""
    for wire in range(n):
        cube = matrices.reshape(len(matrices), 1 << wire, 2, -1, 1 << wire, 2, 1 << n - wire - 1)
        mean = (1 - _LOCALITY) / 2 * (cube[:, :, 0, :, :, 0] + cube[:, :, 1, :, :, 1])
        cube = _LOCALITY * cube
        for bit in (0, 1):
            cube[:, :, bit, :, :, bit] += mean
        matrices = cube.reshape(matrices.shape)
    return matrices
