"""How far each quantity may be from that of the Gibbs state. docs/accuracy.md shows the table."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..._runtime.checks import Array

_LEAST = 1e-150  # What stands for 0, as a probability or as the error that is allowed.
_NEAR_ZERO = 0.2  # A value that a constant has moved near 0 still counts as this share of the rest.


class Column(IntEnum):
    """The kinds of result that have tolerances of their own."""

    STATE_VECTORS = 0
    LONG_CIRCUITS = 1  # Those of the methods that hold no whole state.
    SHOTS = 2  # The error of the circuit alone, where it runs with shots.
    MATRIX_PRODUCT = 3


class Limit(NamedTuple):
    """The largest of a share of the value, a fixed error, and one for each wire; and ``plus``."""

    share: float = 0.0
    fixed: float = 0.0
    each: float = 0.0
    plus: float = 0.0


class Quantity(NamedTuple):
    """A row of the table: the name in messages, and a limit or ``None`` for each ``Column``."""

    title: str
    limits: tuple[Limit | None, Limit | None, Limit | None, Limit | None]


_MEAN = Limit(fixed=0.01), Limit(fixed=0.02), Limit(fixed=0.05), Limit(fixed=0.01)
_RESPONSE = Limit(0.05, each=0.01), Limit(0.1, each=0.02), Limit(0.1, each=0.02)
_ROW = Limit(0.1, plus=0.1)
_SUM = Limit(0.002, 0.01)
_OVER_TIME = Limit(0.01, 0.01), Limit(0.02, 0.02), Limit(0.05, 0.05), Limit(0.005, 0.005)
# Checkpoints store the place of a row, so a new one goes at the end.
TABLE = {
    "infidelity": Quantity(
        "state", (Limit(fixed=5e-4, each=1e-4), Limit(fixed=0.01), Limit(fixed=0.02), None)
    ),
    "energy": Quantity(
        "energy", (Limit(0.005, each=1e-5), Limit(0.03, each=1e-4), Limit(0.05, each=0.02), _SUM)
    ),
    "mean": Quantity("mean", _MEAN),
    "probability": Quantity("distribution", _MEAN),
    "density_matrix": Quantity("density matrix", _MEAN),
    "correlation": Quantity("correlation", _MEAN),
    # A sum may be off by as much as all its words together, so here ``each`` is for each word.
    "observable": Quantity(
        "observable", (Limit(each=0.01), Limit(each=0.02), Limit(each=0.05), Limit(0.01, 0.01))
    ),
    "heat_capacity": Quantity("heat capacity", (*_RESPONSE, Limit(0.02, 0.01))),
    "susceptibility": Quantity("susceptibility", (*_RESPONSE, Limit(0.008, each=5e-4))),
    "entropy": Quantity("entropy", (Limit(0.02, 0.02), Limit(0.04, 0.02), Limit(0.1, 0.05), _SUM)),
    "log_partition": Quantity(
        "ln Z", (Limit(0.005, 0.02), Limit(0.03, 0.02), Limit(0.05, 0.05), _SUM)
    ),
    # The relative entropy. Without a limit of its own, it is judged as "probability".
    "distribution": Quantity("distribution", (Limit(each=5e-4), None, None, None)),
    "row": Quantity("ln p of a row", (_ROW, _ROW, None, Limit(fixed=0.25))),
    "loss": Quantity("loss", (_ROW, _ROW, None, Limit(0.01, 0.01))),
    "row_weight": Quantity(
        "free energy of a row, times β,", (Limit(fixed=0.1), _ROW, None, Limit(0.002, 0.25))
    ),
    "gradient": Quantity("gradient", (Limit(0.1, 0.01), None, Limit(0.3, 0.05), None)),
    # The gradients of many means at once, each scaled so that it may be off by this much.
    "gradients": Quantity("gradient of a mean", (Limit(fixed=0.01), None, None, None)),
    # The shift of a fitted θ, in its standard errors.
    "coefficients": Quantity("θ", (Limit(fixed=1 / 3),) * 4),
    # Curves over time or frequency, of operators of size 1. A share is of their largest value.
    "correlator": Quantity("correlator", _OVER_TIME),
    "quench": Quantity("curve after a quench", _OVER_TIME),
    "spectrum": Quantity(
        "spectrum", (Limit(0.02, 0.002), Limit(0.04, 0.004), Limit(0.1, 0.01), Limit(0.02, 0.002))
    ),
}
CURVES = ("correlator", "quench", "spectrum")
ROWS = ("row", "row_weight", "loss")  # The quantities that may rest on a tiny probability.


class Scale(NamedTuple):
    """What a limit needs to know of one reading.

    Attributes:
        unit: What its fixed errors are measured in. A batch may have one for each row.
        parts: How often ``Limit.each`` counts, if not once for each wire of the system.
        constant: The part of the value that the identity in H gives.
    """

    unit: float | Array = 1.0
    parts: int | None = None
    constant: float | Array = 0.0

    def of_rows(self, rows: list[int] | Array) -> "Scale":
        """The scale of some rows of a batch."""
        unit, constant = (np.take(x, rows) if np.ndim(x) else x for x in (self.unit, self.constant))
        return Scale(unit, self.parts, constant)


PLAIN = Scale()


class Tolerances(NamedTuple):
    """One column of the table for a system, moved by any ``infidelity`` that was requested."""

    column: Column
    wires: int
    infidelity: float | None = None

    def covers(self, quantity: str) -> bool:
        """Whether this column has a limit for the quantity."""
        return quantity == "distribution" or TABLE[quantity].limits[self.column] is not None

    def allowed(self, quantity: str, size: Array | float = 0.0, scale: Scale = PLAIN) -> Array:
        """The error that a value of this size may have.

        Most errors go as the root of 1 - F or as 1 - F itself, so a request moves them by
        whichever allows more.
        """
        usual = self._usual(quantity, size, scale)
        if self.infidelity is None or quantity == "coefficients":
            return usual
        ratio = self.infidelity / float(self._usual("infidelity", 0.0, PLAIN))
        return usual * (ratio if quantity == "infidelity" else max(ratio, math.sqrt(ratio)))

    def compared(
        self, quantity: str, found: Array, wanted: Array, scale: Scale = PLAIN
    ) -> tuple[Array, Array]:
        """For each row of a batch, the error of its worst entry and the error that is allowed."""
        found, wanted = found.reshape(len(found), -1), wanted.reshape(len(wanted), -1)
        unit, constant = (
            np.reshape(x, (-1, 1)) if np.ndim(x) else x for x in (scale.unit, scale.constant)
        )
        if quantity == "distribution" and TABLE[quantity].limits[self.column] is None:
            quantity = "probability"
        if quantity == "distribution":
            first, second = np.maximum(found, _LEAST), np.maximum(wanted, _LEAST)
            both_ways = (rel_entr(*pair).sum(axis=1) for pair in ((first, second), (second, first)))
            errors, sizes = np.maximum(*both_ways)[:, None], np.zeros((len(found), 1))
            scale = scale._replace(parts=max(1, math.ceil(math.log2(found.shape[1]))))
        elif quantity in CURVES:
            errors, sizes = (
                np.abs(part).max(axis=1, keepdims=True) for part in (found - wanted, wanted)
            )
        elif quantity.startswith("gradient"):
            errors, sizes = (
                np.linalg.norm(part, axis=1, keepdims=True) for part in (found - wanted, wanted)
            )
        else:
            errors, without_constant = np.abs(found - wanted), np.abs(wanted - constant)
            sizes = np.maximum(np.abs(wanted), _NEAR_ZERO * without_constant)
            sizes = np.minimum(sizes, without_constant)
        errors[np.isnan(errors)] = np.inf
        allowed = np.maximum(self.allowed(quantity, sizes, Scale(unit, scale.parts)), _LEAST)
        worst = np.arange(len(found)), np.argmax(errors / allowed, axis=1)
        return errors[worst], allowed[worst]

    def _usual(self, quantity: str, size: Array | float, scale: Scale) -> Array:
        limit = TABLE[quantity].limits[self.column]
        assert limit
        fixed = max(limit.fixed, limit.each * (scale.parts or self.wires))
        return np.maximum(limit.share * size, fixed * scale.unit) + limit.plus
