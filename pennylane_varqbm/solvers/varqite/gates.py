"""One circuit for a batch whose rows stand on different rungs, as the template needs it.

A shallower circuit is a deeper one whose last parameters are zero. The template never learns what
its QNode measures, so its circuit is chosen for the gradients of many means at once.
"""

from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...errors import SolverError
from ...operators.pauli import spread
from .ladder import Ladder, Rung
from .refined import RefinedBatch

_SPARE_RUNGS = 2  # Beyond the first, for gates that must be known before θ.
_PROBES = 2
_CAUTION = 3  # The estimate may be this far above the worst error, which must not cause a warning.


class Gates:
    """Places the parameters of each row in the circuit of a rung that all rows share."""

    def __init__(self, ladder: Ladder[Any]) -> None:
        self._ladder = ladder

    def safe_rung(self) -> Rung:
        """A rung that is deep enough for most θ."""
        rung, ladder = self._ladder.first, self._ladder
        for _ in range(_SPARE_RUNGS if ladder.climbs and not ladder.settings.shots else 0):
            deeper = ladder.deeper(rung)
            rung = deeper if deeper and self._begins(rung, deeper) else rung
        return rung

    def shared_rung(self, parts: list[RefinedBatch]) -> Rung:
        """The deepest rung of any row. Rows whose circuits it does not begin with move to it."""
        deepest = max((rung for part in parts for rung in part.rungs), key=lambda rung: rung.layers)
        for part in parts:
            part.rungs = [rung if self._begins(rung, deepest) else deepest for rung in part.rungs]
        return deepest

    def params(self, states: RefinedBatch, rung: Rung) -> Array:
        """The parameters of each row in the circuit of this rung."""
        for own in set(states.rungs):
            if not self._begins(own, rung):
                raise SolverError(
                    "Under jit or vmap the gates are fixed before θ is known, and this θ needs "
                    f"more. Give the model solver=vq.VarQITE({self._ladder.at(own).ansatz!r}, "
                    f"layers={own.layers}, refine=True), with your other settings."
                )
        size = self._ladder.setup(rung).layout.initial.size
        return states.joined(
            lambda run, _: np.pad(run.params, ((0, 0), (0, size - run.params.shape[1])))
        )

    def pullback(self, states: RefinedBatch, cotangent: Array) -> Array:
        """The derivative of ``cotangent · params`` along each direction."""
        return states.joined(
            lambda run, rows: run.params_pullback(cotangent[rows, : run.params.shape[1]])
        )

    def _begins(self, shallow: Rung, deep: Rung) -> bool:
        first, whole = (self._ladder.setup(rung).layout.program.gates for rung in (shallow, deep))
        return whole[: len(first)] == first


def refine_for_gradients(states: RefinedBatch) -> None:
    """Climb until the gradients of the terms' means, and of each wire's, are within the table.

    Each mean is weighted by how little its gradient may be off, and gets a random sign. The error
    of the sum's gradient then estimates the root of the summed squares of all their errors.
    """
    terms = states.ladder.terms
    if not states.tolerances.covers("gradients") or (exact := states.reference) is None:
        return
    if states.ladder.settings.device is not None and not states.ladder.climbs:
        return  # The probes would be bought.
    n, rows = len(terms.wires), len(states.rungs)
    on_one_wire = (spread(letter, [wire], n) for wire in range(n) for letter in "XYZ")
    words = tuple(word for word in dict.fromkeys([*terms.words, *on_one_wire]) if word.strip("I"))
    slopes = [exact.expval_pullback((word,), np.ones((rows, 1))) for word in words]
    sizes = np.linalg.norm(np.stack(slopes, axis=1) / states.units, axis=2)
    allowed = states.tolerances.allowed("gradient", sizes)
    weights = states.tolerances.allowed("gradients") / allowed
    if not states.ladder.settings.is_promised:
        weights /= _CAUTION
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(words))) / _PROBES**0.5

    def probed(each: Any, places: Array) -> Array:
        found = [each.expval_pullback(words, weights[places] * row) for row in signs]
        return np.stack(found, axis=1) / states.units

    states.refine_for("gradients", probed)
