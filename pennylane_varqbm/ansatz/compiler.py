"""Compile a user's PennyLane function to a :class:`Program`.

The function is recorded at one generic point and at one more for each parameter. The recordings
are decomposed in step, and the differences between their angles give the weights.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from .._runtime.queuing import isolated
from ..operators.terms import Labels, natural_order
from .contents import Contents
from .lowering import lowered, require_preparations_first
from .program import Gate, Program

_STRUCTURE = "The ansatz must queue the same gates for all parameter values. Remove any branching."


def compile_circuit(
    circuit: Callable[[Array], Any], initial: Array, wires: Labels
) -> tuple[Program, Labels]:
    """The program, and its wires: ``wires``, then any others that the circuit touches."""
    base, check = np.random.default_rng(0).uniform(0.2, 1.2, (2, initial.size))
    points = np.vstack([base, base + np.eye(initial.size), -check, initial.ravel()])
    with isolated():
        tapes = [qp.tape.make_qscript(circuit)(p.reshape(initial.shape)) for p in points]
        if tapes[0].measurements:
            raise ValueError("The ansatz must only queue gates. Remove its measurements.")
        labels = wires + natural_order(w for w in tapes[0].wires if w not in wires)
        if not labels:
            raise ValueError("The ansatz queued no gate. Pass a plain function, not a QNode.")
        recordings = [tape.operations for tape in tapes]
        require_preparations_first(recordings[0])
        if len({len(recording) for recording in recordings}) > 1:
            raise ValueError(_STRUCTURE)
        each_op = zip(*recordings, strict=True)
        gates = tuple(gate for ops in each_op for gate in _gates(ops, points, labels))
    return Program(len(labels), gates, initial.size), labels


def _gates(ops: Sequence[Any], points: Array, labels: Labels) -> Iterator[Gate]:
    """The gates of one operation, which was recorded at each point."""
    keys = [Contents.of(op).key() for op in ops]
    distinct = dict(zip(keys, ops, strict=True))
    variants = {key: lowered(op, len(distinct) > 1) for key, op in distinct.items()}
    if len({tuple(gate[:3] for gate in gates) for gates in variants.values()}) > 1:
        raise ValueError(_STRUCTURE)
    angles = {key: [gate.angle for gate in gates] for key, gates in variants.items()}
    at_points = np.transpose([angles[key] for key in keys])
    for (name, wires, word, _), values in zip(variants[keys[0]], at_points, strict=True):
        places = tuple(map(labels.index, wires))
        yield Gate(name, places, word, *_linear_fit(values, points, ops[0].name))


def _linear_fit(
    values: Array, points: Array, name: str
) -> tuple[tuple[tuple[int, float], ...], float]:
    """The weights and offset of an angle that took ``values`` at ``points``."""
    if (values == values[0]).all():
        return (), float(values[0])
    slopes = np.round(values[1:-2] - values[0], 13)
    offset = np.round(values[0] - slopes @ points[0], 13)
    if not np.allclose(offset + points @ slopes, values, rtol=1e-10, atol=1e-10):
        raise ValueError(
            f"An angle of {name} in the ansatz is not linear in the parameters. Sums, multiples "
            "and offsets are fine; make anything else a parameter of its own."
        )
    return tuple((int(k), float(slopes[k])) for k in np.flatnonzero(slopes)), float(offset)
