"""Shots as a laboratory takes them: in any local bases, with gaps and with readout errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.effects import Effects, evenly_drawn
from ...operators.hamiltonian import read_table, split_terms
from ...operators.terms import Labels
from ...storage.pickles import Pickled
from .labelled import Tally, column_order
from .moments import Moments, RunSettings, word_means
from .reading import read_rows, weighted_rows
from .rows import GAP, Rows, as_pandas, is_pandas

_FORMS = (
    "Give letters X, Y, Z or the recipes 0, 1, 2: one for all, one for each wire, or one for each "
    "cell. For one basis in each shot, use the shape (shots, 1). Unit vectors take one more axis."
)
_RECIPES = {"X": 0, "Y": 1, "Z": 2} | dict.fromkeys(["I", "", "NAN", "NONE", "<NA>"], GAP)


class Bases(NamedTuple):
    """Unit vectors, and each cell's number among them or ``GAP``, in a matrix that broadcasts."""

    axes: Array
    numbers: Array
    labels: list[Any] | None


class ReadoutErrors(NamedTuple):
    """A pair of chances for each column."""

    errors: Array
    labels: list[Any] | None


def read_bases(bases: Any, shape: tuple[int, ...]) -> Bases:
    """For bits of this shape."""
    bases, labels = as_pandas(bases), None
    if is_pandas(bases) and bases.shape[-1] == shape[1]:
        labels = list(bases.axes[-1])
    array = checks.to_numpy(bases) if hasattr(bases, "shape") else np.array(bases)
    if bases is None:
        array = np.array(2)
    elif array.dtype.kind in "UOT":
        array = _of_letters(array if array.dtype.kind == "U" else array.astype(str), shape[1])
    elif array.dtype.kind not in "iuf":
        array = checks.real_array(array, "bases")
    are_vectors = array.shape[-1:] == (3,) and _fits(array.shape[:-1], shape)
    lengths = np.linalg.norm(array, axis=-1, keepdims=True) if are_vectors else np.zeros(1)
    are_vectors &= np.allclose(lengths, 1, atol=2e-3)
    if _fits(array.shape, shape) and not (are_vectors and array.dtype.kind == "f"):
        is_known = (array == 0) | (array == 1) | (array == 2)
        if (is_known | (array == GAP) | np.isnan(array)).all():
            numbers = np.full(array.shape, GAP, np.int8)
            np.copyto(numbers, array, "unsafe", is_known)
            return Bases(np.eye(3), np.atleast_2d(numbers), labels)
    if not are_vectors:
        raise ValueError(
            f"bases of the shape {array.shape} are no bases for bits of the shape {shape}. {_FORMS}"
        )
    axes, places = np.unique((array / lengths).reshape(-1, 3), axis=0, return_inverse=True)
    return Bases(axes, np.atleast_2d(places.reshape(array.shape[:-1])), None)


def read_readout(readout: Any, width: int) -> ReadoutErrors:
    """A frame has a row for each column of the bits."""
    readout = as_pandas(readout)
    errors = checks.real_array((0, 0) if readout is None else readout, "readout")
    is_pair = errors.shape in ((2,), (width, 2))
    if not is_pair or (errors < 0).any() or (errors.sum(axis=-1) >= 1).any():
        raise ValueError(
            "readout must be the chances that a 0 is read as 1 and that a 1 is read as 0, as in "
            f"(0.01, 0.05): one pair, or one for each of the {width} wires. They are errors and "
            f"not fidelities, so a pair sums to less than 1. It is {readout!r:.60}."
        )
    labels = list(readout.index) if is_pandas(readout) and errors.ndim == 2 else None
    return ReadoutErrors(np.broadcast_to(errors, (width, 2)), labels)


def _of_letters(letters: Array, width: int) -> Array:
    """Recipes. A word stands for its letters, one for each wire."""
    if width > 1 and letters.ndim < 2 and (np.char.str_len(letters) == width).all():
        words = np.ascontiguousarray(letters, f"U{width}")
        letters = words.view("U1").reshape(*letters.shape, width)
    recipes = np.full(letters.shape, 3, np.int8)
    for name, recipe in _RECIPES.items():
        for spelling in {name, name.lower(), name.capitalize()}:
            recipes[letters == spelling] = recipe
    if (recipes == 3).any():
        raise ValueError(
            f"bases holds {str(letters[recipes == 3][0])!r}, for {width} wires. {_FORMS}"
        )
    return recipes


def _fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return given in ((), (1,), shape[1:], shape, (shape[0], 1), (1, shape[1]))


class WeightedShots(NamedTuple):
    """Distinct rows as POVM elements. ``floor`` is a cross-entropy that no model falls below."""

    effects: Effects
    weights: Array
    floor: float = 0.0

    @classmethod
    def of_rows(cls, rows: Rows, positions: tuple[int, ...]) -> "WeightedShots":
        return cls(Effects.of_bits(rows.bits, positions), rows.weights, rows.entropy())

    @classmethod
    def joined(cls, effects: Effects, weights: Array | None) -> "WeightedShots":
        """Add up the weights of equal rows."""
        codes, which = np.unique(effects.codes, axis=0, return_inverse=True)
        sums = np.bincount(which, weights).astype(float)
        codes, sums = codes[sums > 0].astype(np.int32), sums[sums > 0]  # As checkpoints hash them.
        kinds = np.unique(codes // 2, axis=0, return_inverse=True)[1]  # What was measured.
        floor = -sums @ np.log(sums / np.bincount(kinds, sums)[kinds]) / sums.sum()
        return cls(effects._replace(codes=codes), sums, float(floor))

    @classmethod
    def pooled(cls, parts: Sequence["WeightedShots"]) -> "WeightedShots":
        """The shots of several runs on one state."""
        if len(parts) == 1:
            return parts[0]
        effects = Effects.stacked([part.effects for part in parts])
        return cls.joined(effects, np.concatenate([part.weights for part in parts]))

    @property
    def shares(self) -> Array:
        """The weights, normalised."""
        return self.weights / self.weights.sum()

    @property
    def are_counts(self) -> bool:
        """Whether the weights tell the size of the data."""
        return bool(self.weights.sum() > 1 and not (self.weights % 1).any())

    def sample(self, count: int) -> "WeightedShots":
        """``count`` evenly spaced draws from the rows, by their weights."""
        rows, weights = evenly_drawn(self.shares, count)
        return WeightedShots(self.effects.take(rows), weights.astype(float))


class Snapshots(Pickled):
    """Shots that a :class:`QBM` learns by their likelihood. A list of them is several runs.

    Labels of pandas, on the bits, the bases or the readout errors, name the wires.

    Args:
        bits: Rows or counts in any form that ``QBM.fit`` takes. NaN or a mask is a gap. Bit 0 is
            the eigenvalue +1 of the basis. A ``qp.ClassicalShadow`` brings its own bases and wires.
        bases: ``None`` for Z. Or letters, or PennyLane's recipes 0, 1, 2 for X, Y, Z: one for all,
            one for each column, or one for each cell. Or unit vectors on the Bloch sphere, as
            floats along one more axis. ``"I"`` or NaN is a gap.
        readout: The chance that a true 0 is read as 1, and that a true 1 is read as 0: one pair,
            or one for each column.
        beta: The inverse temperature of this run, in place of the model's.
        fixed: Known terms that this run adds to the model's Hamiltonian.

    Raises:
        ValueError: If a value is no bit, no basis or no chance, or the shapes do not fit.

    Example:
        >>> shots = vq.Snapshots([[0], [1]], bases="X", readout=(0.0, 0.1))
        >>> np.exp(vq.QBM(["X"]).log_prob([0.0], shots)).round(2)
        array([0.55, 0.45])
    """

    _DESCRIBED = ("_tally", "_bases", "_readout", "_wire_map", "settings")

    def __init__(
        self, bits: Any, bases: Any = None, readout: Any = None, beta: Any = None, fixed: Any = None
    ) -> None:
        self._wire_map = None
        if isinstance(bits, qp.ClassicalShadow):
            if bases is not None:
                raise ValueError("A shadow holds its own bases. Leave them out.")
            bits, bases, self._wire_map = bits.bits, bits.recipes, list(bits.wire_map)
        self._tally = read_rows(bits, "either" if self._wire_map is None else "bits")
        shape = self._tally.bits.shape
        self._bases, self._readout = read_bases(bases, shape), read_readout(readout, shape[1])
        self.settings = RunSettings.of(beta, fixed)

    def _pickled_spec(self) -> dict[str, Any]:
        parts = {name: tuple(getattr(self, f"_{name}")) for name in ("tally", "bases", "readout")}
        return parts | {"wire_map": self._wire_map} | self.settings._asdict()

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return {
            "_tally": Tally(*spec["tally"]),
            "_bases": Bases(*spec["bases"]),
            "_readout": ReadoutErrors(*spec["readout"]),
            "_wire_map": spec["wire_map"],
            "settings": RunSettings(spec["beta"], spec["fixed"]),
        }

    def __len__(self) -> int:
        return len(self._tally.bits)

    def __repr__(self) -> str:
        return f"<Snapshots: {len(self):,} rows of {self._tally.bits.shape[1]} bits{self.settings}>"

    def moments(self, terms: Any) -> Moments:
        """The means of these terms, with their covariance and with readout errors undone.

        A model learns them where its lattice is too wide for a likelihood. Each Pauli word takes
        the shots whose bases match it. ``terms`` are those of a model, such as ``model.terms``.

        Example:
            >>> shots = vq.Snapshots({"0": 55, "1": 45}, readout=(0.0, 0.1))
            >>> print(vq.QBM(["Z"]).fit(shots.moments(["Z"]), seed=0).theta.round(2) + 0)
            [0.]
        """
        terms, width = split_terms(terms), self._tally.bits.shape[1]
        table = read_table(terms)
        if len(table.wires) < width:  # The terms leave some wires out.
            table = read_table(terms, self._wire_map or self._tally.labels or range(width))
        effects = self.effects(table.wires, tuple(range(width)))
        weights = np.ones(len(self)) if self._tally.weights is None else self._tally.weights
        if (weights % 1).any():
            raise ValueError("These weights are no counts, so the errors are unknown. Give counts.")
        means, covariance = word_means(effects, weights, table, np.ones(len(table.words), bool))
        pairs = zip(terms, table.matrix @ means, strict=True)
        return Moments.correlated(pairs, table.matrix @ covariance @ table.matrix.T, self.settings)

    def effects(self, visible: Labels, positions: tuple[int, ...]) -> Effects:
        """The POVM elements of each row, for a model's visible wires and their positions.

        :meta private:
        """
        bits, _, labels = self._tally
        if bits.shape[1] != len(visible):
            raise ValueError(
                f"The snapshots have {bits.shape[1]} columns, and the model has {len(visible)} "
                "visible wires. Give one column for each, and leave out columns that hold no bits."
            )
        order = column_order(list(labels), visible) if labels else list(range(len(visible)))
        if self._wire_map and set(self._wire_map) == set(visible):
            order = [self._wire_map.index(wire) for wire in visible]
        components, settings = self._settings_of_cells(order, visible)
        bits = bits[:, order]
        codes = np.where((bits == GAP) | (settings < 0), GAP, 2 * settings + bits)
        return Effects.from_paulis(components, codes, positions)

    def weighted(self, visible: Labels, positions: tuple[int, ...]) -> WeightedShots:
        """The distinct rows, to train on.

        :meta private:
        """
        weighted_rows(self._tally)  # It speaks up about columns without any value.
        return WeightedShots.joined(self.effects(visible, positions), self._tally.weights)

    def _settings_of_cells(self, order: list[int], visible: Labels) -> tuple[Array, Array]:
        """A setting is a basis with the errors of its readout. A gap has a negative one."""

        def columns(labels: list[Any] | None) -> list[int]:
            """pandas' own numbering, or the labels of the bits, follow the bits."""
            if labels in (None, list(range(len(order))), list(self._tally.labels or ())):
                return order
            names = [self._tally.labels[k] for k in order] if self._tally.labels else None
            is_like_bits = names is not None and set(names) == set(labels or ())
            return column_order(list(labels or ()), tuple(names or ()) if is_like_bits else visible)

        (axes, numbers, labels), (errors, of_errors) = self._bases, self._readout
        numbers = numbers[:, columns(labels)] if numbers.shape[1] > 1 else numbers
        errors, of_columns = np.unique(errors[columns(of_errors)], axis=0, return_inverse=True)
        kind = np.min_scalar_type(-2 * len(axes) * len(errors))
        cells = numbers.astype(kind) * len(errors) + of_columns.astype(kind)
        is_used = np.zeros(len(axes) * len(errors), bool)
        for column in cells.T:
            is_used[column[column >= 0]] = True
        used, places = np.flatnonzero(is_used), np.append(is_used.cumsum() - 1, -1).astype(kind)
        cells = np.column_stack([places[column.clip(-1)] for column in cells.T])
        return _components(axes[used // len(errors)], errors[used % len(errors)]), cells


def _components(axes: Array, errors: Array) -> Array:
    """The Pauli components of the outcomes 0 and 1 in each setting, and then of a gap."""
    false_one, false_zero = errors.T[:, :, None]
    zero = np.hstack([1 - false_one + false_zero, (1 - false_one - false_zero) * axes]) / 2
    identity = np.array([1.0, 0, 0, 0])
    return np.vstack([np.stack([zero, identity - zero], axis=1).reshape(-1, 4), identity])
