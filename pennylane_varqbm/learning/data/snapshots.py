"""Shots as a laboratory takes them: in any local bases, with gaps and with readout errors."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...effects import Effects, evenly_drawn
from ...terms import Labels
from .labelled import column_order
from .reading import read_rows, weighted_rows
from .rows import GAP, Rows

_FORMS = (
    "Give letters X, Y, Z or the recipes 0, 1, 2: one for all, one for each wire, or one for each "
    "cell. For one basis in each shot, use the shape (shots, 1). Unit vectors take one more axis."
)


class WeightedShots(NamedTuple):
    """Distinct rows as effects. ``floor`` is a cross-entropy that no model falls below."""

    effects: Effects
    weights: Array
    floor: float = 0.0

    @classmethod
    def of_rows(cls, rows: Rows, positions: tuple[int, ...]) -> "WeightedShots":
        return cls(Effects.of_bits(rows.bits, positions), rows.weights, rows.entropy())

    @property
    def shares(self) -> Array:
        """The weights, normalised."""
        return self.weights / self.weights.sum()

    @property
    def are_counts(self) -> bool:
        """Whether the weights tell the size of the data."""
        return bool(self.weights.sum() > 1 and not (self.weights % 1).any())

    def sample(self, count: int) -> "WeightedShots":
        """That many evenly spaced draws, by the weights."""
        rows, weights = evenly_drawn(self.shares, count)
        return WeightedShots(self.effects.take(rows), weights.astype(float))


class Snapshots:
    """Shots that a :class:`QBM` learns by their likelihood.

    A ``qp.ClassicalShadow`` is learnt by its moments instead. For its likelihood, pass
    ``Snapshots(shadow.bits, shadow.recipes)``.

    Args:
        bits: Rows in any form that ``QBM.fit`` takes. NaN or a mask is a gap. Bit 0 is the
            eigenvalue +1 of the basis.
        bases: ``None`` for Z. Or letters, or PennyLane's recipes 0, 1, 2 for X, Y, Z: one for all,
            one for each column, or one for each cell. Or unit vectors on the Bloch sphere, as
            floats along one more axis.
        readout: The chance that a true 0 is read as 1, and that a true 1 is read as 0: one pair,
            or one for each column.

    Raises:
        ValueError: If a value is no bit, no basis or no chance, or the shapes do not fit.

    Example:
        >>> shots = vq.Snapshots([[0], [1]], bases="X", readout=(0.0, 0.1))
        >>> np.exp(vq.QBM(["X"]).log_prob([0.0], shots)).round(2)
        array([0.55, 0.45])
    """

    def __init__(self, bits: Any, bases: Any = None, readout: Any = None) -> None:
        self._tally = read_rows(bits)
        shape = self._tally.bits.shape
        axes, of_cells = _read_bases(bases, shape)
        errors, of_columns = np.unique(
            _read_readout(readout, shape[1]), axis=0, return_inverse=True
        )
        # A setting is a basis together with the errors of its readout.
        settings, of_cells = np.unique(of_cells * len(errors) + of_columns, return_inverse=True)
        self._components = _components(
            axes[settings // len(errors)], errors[settings % len(errors)]
        )
        self._settings = np.broadcast_to(of_cells.astype(np.int32), shape)

    def __len__(self) -> int:
        return len(self._settings)

    def __repr__(self) -> str:
        return f"<Snapshots: {len(self):,} rows of {self._settings.shape[1]} bits>"

    def effects(self, visible: Labels, positions: tuple[int, ...]) -> Effects:
        """Those of each row, for a model's visible wires and their positions.

        :meta private:
        """
        bits, _, labels = self._tally
        if bits.shape[1] != len(visible):
            raise ValueError(
                f"The snapshots have {bits.shape[1]} columns, and the model has {len(visible)} "
                "visible wires. Give one column for each, and leave out columns that hold no bits."
            )
        codes = np.where(bits == GAP, GAP, 2 * self._settings + bits)
        order = column_order(list(labels), visible) if labels else slice(None)
        return Effects.from_paulis(self._components, codes[:, order], positions)

    def weighted(self, visible: Labels, positions: tuple[int, ...]) -> WeightedShots:
        """The distinct rows, to train on.

        :meta private:
        """
        weighted_rows(self._tally)  # It speaks up about columns without any value.
        effects = self.effects(visible, positions)
        codes, which = np.unique(effects.codes, axis=0, return_inverse=True)
        weights = np.bincount(which, self._tally.weights).astype(float)
        codes, weights = codes[weights > 0], weights[weights > 0]
        kinds = np.unique(codes // 2, axis=0, return_inverse=True)[1]  # What was measured.
        floor = -weights @ np.log(weights / np.bincount(kinds, weights)[kinds]) / weights.sum()
        return WeightedShots(effects._replace(codes=codes), weights, float(floor))


def _components(axes: Array, errors: Array) -> Array:
    """The Pauli parts of reading 0 and of reading 1 in each setting, and then of a gap."""
    false_one, false_zero = errors.T[:, :, None]
    zero = np.hstack([1 - false_one + false_zero, (1 - false_one - false_zero) * axes]) / 2
    identity = np.array([1.0, 0, 0, 0])
    return np.vstack([np.stack([zero, identity - zero], axis=1).reshape(-1, 4), identity])


def _read_bases(bases: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Unit vectors, and the number of each cell's vector in a shape that broadcasts to the bits."""
    array = (
        checks.to_numpy(bases)
        if hasattr(bases, "shape")
        else np.array("Z" if bases is None else bases)
    )
    if array.dtype.kind in "UOT":
        array = _recipes(array.astype(str), shape[1])
    array = checks.real_array(array, "bases") if array.dtype.kind not in "iu" else array
    are_recipes = _fits(array.shape, shape) and np.isin(array, (0, 1, 2)).all()
    are_vectors = array.shape[-1:] == (3,) and _fits(array.shape[:-1], shape)
    lengths = np.linalg.norm(array, axis=-1, keepdims=True) if are_vectors else np.zeros(1)
    are_vectors &= np.allclose(lengths, 1, atol=2e-3)
    if are_recipes and not (are_vectors and array.dtype.kind == "f"):
        return np.eye(3), array.astype(int)
    if not are_vectors:
        raise ValueError(
            f"bases of the shape {array.shape} are no bases for bits of the shape {shape}. {_FORMS}"
        )
    axes, numbers = np.unique((array / lengths).reshape(-1, 3), axis=0, return_inverse=True)
    return axes, numbers.reshape(array.shape[:-1])


def _recipes(letters: Array, width: int) -> Array:
    """A word stands for its letters, one for each wire."""
    if width > 1 and letters.ndim < 2 and (np.char.str_len(letters) == width).all():
        letters = np.array([*map(list, letters.ravel().tolist())]).reshape(*letters.shape, width)
    letters = np.char.upper(letters)
    if wrong := np.setdiff1d(letters, list("XYZ")).tolist():
        raise ValueError(f"bases holds {wrong[0]!r}, for {width} wires. {_FORMS}")
    return np.searchsorted(list("XYZ"), letters)


def _fits(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return own in ((), (1,), shape[1:], shape, (shape[0], 1), (1, shape[1]))


def _read_readout(readout: Any, width: int) -> Array:
    """A pair of chances for each column."""
    errors = checks.real_array((0, 0) if readout is None else readout, "readout")
    if (
        errors.shape not in ((2,), (width, 2))
        or (errors < 0).any()
        or (errors.sum(axis=-1) >= 1).any()
    ):
        raise ValueError(
            "readout must be the chances that a 0 is read as 1 and that a 1 is read as 0, as in "
            f"(0.01, 0.05): one pair, or one for each of the {width} wires. They are errors and "
            f"not fidelities, so a pair sums to less than 1. It is {readout!r:.60}."
        )
    return np.broadcast_to(errors, (width, 2))
