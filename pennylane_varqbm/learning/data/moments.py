"""Expectation values as training data: given as numbers, or estimated from raw shots."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ...operators.conservation import require_conserved
from ...operators.effects import Effects
from ...operators.hamiltonian import read_operators, read_table
from ...operators.terms import Table
from ...storage.pickles import Pickled
from ..family import GibbsFamily
from .rows import GAP, as_numbers

_FIELDS = ("operators", "values", "errors", "covariance")  # Of the spec of Moments.
_FURTHEST = 1.25  # Times its limit. A moment beyond that is a mistake, and not a noisy estimate.
_COLDEST = 1e50  # The powers of a higher β overflow in a fit.
_BASES = "XYZ"  # In the order of PennyLane's recipes.
# The parts along I, X, Y and Z of the bits 0 and 1 in each of those, and then of a gap.
_IN_EACH_BASIS = (
    np.array([[1, *(sign * axis)] for axis in np.eye(3) for sign in (1, -1)] + [[2, 0, 0, 0]]) / 2
)


class RunSettings(NamedTuple):
    """``None`` leaves the model as it is."""

    beta: float | None = None
    fixed: Any = None

    @classmethod
    def of(cls, beta: Any, fixed: Any) -> "RunSettings":
        """From the user's arguments."""
        if fixed is not None:
            read_table([fixed], name="fixed part")
        if beta is not None and (beta := checks.number(beta, "beta", positive=True)) > _COLDEST:
            raise ValueError(
                f"beta must be at most {_COLDEST:g}, not {beta:g}. Give H and β in other units."
            )
        return cls(beta, fixed)

    @property
    def is_plain(self) -> bool:
        return self.beta is None and self.fixed is None

    def applied(self, family: GibbsFamily) -> GibbsFamily:
        """The states of this run."""
        if self.fixed is not None:
            known = read_table([self.fixed], family.table.wires, "fixed part")
            family = family._replace(table=family.table.with_last_plus(known))
            if family.sector:
                require_conserved(family.sector, family.terms, family.fixed, "fixed part")
        return family if self.beta is None else family._replace(beta=self.beta)

    def __str__(self) -> str:
        beta = "" if self.beta is None else f", beta={self.beta:g}"
        return beta + ("" if self.fixed is None else ", with fixed terms")


def require_all_visible(family: GibbsFamily) -> None:
    """Only then do the means of the terms decide the loss."""
    if len(family.visible) < len(family.terms.wires):
        raise ValueError("Moments and shadows are learnt on all wires. Use no hidden ones.")


class Moments(Pickled):
    """Expectation values for a model to reproduce, which learns a Hamiltonian from measurements.

    The loss is the cross-entropy -Tr σ ln ρ = β Σ θᵢ⟨hᵢ⟩ + ln Z with the state σ behind the data.
    That is the relative entropy plus the unknown entropy of σ, so its minimum is not zero, and only
    differences of the loss have a meaning. Its gradient is β times the mismatch of the moments.
    As one of several runs, or with settings of their own, moments with errors add χ² / 2 instead.

    Args:
        values: A mapping, or a list of pairs, from operators to their expectations. An operator is
            a Pauli string over the visible wires or a PennyLane operator. Every term of the model
            needs a value, and other values are ignored.
        stderr: The standard error of each value, for ``Fit.stderr``: one number for all, a list in
            the order of ``values``, or a mapping with the same keys. They count as independent.
        beta: The inverse temperature of this run, in place of the model's.
        fixed: Known terms that this run adds to the model's Hamiltonian.

    Raises:
        TypeError: If ``values`` is no mapping or list of pairs.
        ValueError: If there is no value, one is not a finite real number, or the errors do not
            match the values.

    Example:
        >>> fit = vq.QBM(["Z"]).fit(vq.Moments({"Z": -np.tanh(0.5)}), seed=0)
        >>> fit.theta.round(2)
        array([0.5])
    """

    _DESCRIBED = ("_operators", "_values", "_errors", "_covariance", "settings")

    def __init__(
        self,
        values: Mapping[Any, float] | Iterable[tuple[Any, float]],
        stderr: Any = None,
        beta: Any = None,
        fixed: Any = None,
    ) -> None:
        self.settings = RunSettings.of(beta, fixed)
        try:
            pairs = [(a, b) for a, b in getattr(values, "items", lambda: values)()]
        except (TypeError, ValueError):
            raise TypeError("Moments takes a dict such as {'ZZ': -0.4, 'XI': 0.1}.") from None
        if not pairs:
            raise ValueError("Moments is empty. Give the expectation of each term of the model.")
        self._operators = [operator for operator, _ in pairs]
        self._values = checks.vector([value for _, value in pairs], len(pairs), "The moments")
        self._errors = None if stderr is None else self._read_errors(stderr)
        self._covariance: Array | None = None

    @classmethod
    def correlated(cls, pairs: Any, covariance: Array, settings: RunSettings) -> "Moments":
        """Moments that come from the same shots.

        :meta private:
        """
        moments = cls(list(pairs), np.sqrt(covariance.diagonal()), *settings)
        moments._covariance = covariance
        return moments

    def _read_errors(self, stderr: Any) -> Array:
        if hasattr(stderr, "items"):
            named = dict(stderr.items())
            if missing := [operator for operator in self._operators if operator not in named]:
                raise ValueError(f"stderr lacks {missing[0]!r:.60}. Give it the keys of values.")
            stderr = [named[operator] for operator in self._operators]
        errors = checks.real_array(stderr, "stderr")
        if errors.shape not in [(), self._values.shape] or (errors < 0).any():
            raise ValueError(
                f"stderr must be one number >= 0, or {len(self._values)}, one for each value."
            )
        return np.broadcast_to(errors, self._values.shape)

    def means(self, family: GibbsFamily) -> tuple[Array, Array | None]:
        """Means of the model's words that agree with the moments, and any covariance of those.

        :meta private:
        """
        require_all_visible(family)
        visible = [family.terms.wires[k] for k in family.visible]
        model_words = ["".join(word[k] for k in family.visible) for word in family.terms.words]
        terms, rows = read_operators([*model_words, "I" * len(visible), *self._operators], visible)
        rows, values = rows[len(model_words) :], np.append(1.0, self._values)
        limits = np.abs(rows).sum(axis=1)
        if (excess := np.abs(values) > limits * _FURTHEST).any():
            raise ValueError(
                f"No state gives {self._operators[excess.argmax() - 1]!r:.80} the expectation "
                f"{values[excess.argmax()]:g}. Those of Pauli words lie in [-1, 1]."
            )
        if (excess := np.abs(values) > limits * (1 + 1e-6)).any():
            warn(
                f"No state gives {self._operators[excess.argmax() - 1]!r:.80} the expectation "
                f"{values[excess.argmax()]:g}, as happens with noisy estimates. {excess.sum()} "
                "such moments were set to their limit, where no finite θ fits: their coefficients "
                "only show a sign. More shots would fix them.",
                AccuracyWarning,
            )
            values = values.clip(-limits, limits)
        sizes = np.maximum(np.abs(rows).max(axis=1), 1e-300)
        rows, values = rows / sizes[:, None], values / sizes
        inverse = np.linalg.pinv(rows)
        needed = np.pad(family.weights, [(0, 0), (0, len(terms.words) - len(model_words))])
        missing = (
            np.abs(needed - needed @ inverse @ rows) > 1e-8 * np.abs(needed).max(axis=1)[:, None]
        )
        if missing.any():
            term = int(missing.any(axis=1).argmax())
            raise ValueError(
                f"The moments do not give the expectation of term {term}, which holds "
                f"{model_words[np.abs(family.weights[term]).argmax()]}. Add it, or leave the "
                "term out."
            )
        if self._errors is None:
            return inverse[: len(model_words)] @ values, None
        covariance = np.diag(self._errors**2) if self._covariance is None else self._covariance
        to_words = inverse[: len(model_words), 1:] / sizes[1:]
        return inverse[: len(model_words)] @ values, to_words @ covariance @ to_words.T

    def _pickled_spec(self) -> dict[str, Any]:
        return {name: getattr(self, f"_{name}") for name in _FIELDS} | self.settings._asdict()

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        settings = RunSettings(spec["beta"], spec["fixed"])
        return {f"_{name}": spec[name] for name in _FIELDS} | {"settings": settings}

    def __repr__(self) -> str:
        return f"<Moments of {len(self._values)} operators{self.settings}>"


def shadow_means(shadow: Any, family: GibbsFamily) -> tuple[Array, Array]:
    """The mean of each word of the model, and the covariance of those means."""
    require_all_visible(family)
    bits, recipes = _columns(shadow, family)
    codes = np.where(recipes == GAP, GAP, 2 * recipes + bits)
    effects = Effects.from_paulis(_IN_EACH_BASIS, codes, tuple(range(bits.shape[1])))
    is_trained = np.abs(family.weights).sum(axis=0) > 0
    return word_means(effects, np.ones(len(bits)), family.table, is_trained)


def word_means(
    effects: Effects, counts: Array, table: Table, is_needed: Array
) -> tuple[Array, Array]:
    """The means of a table's words and their covariance, from rows of shots with these counts.

    A word is estimated from the shots whose bases match it. Unlike the usual estimator of a
    shadow, that stays within ±1, scatters less, and suits bases that were chosen in any way.
    """
    unbiased, size = _unbiased_values(effects.components), len(table.words)
    means, floors, shots, deviations = np.zeros(size), np.zeros(size), [], []
    for k, (letters, positions) in enumerate(table.words):
        bases = [_BASES.index(letter) for letter in letters]
        values = unbiased[effects.codes[:, positions], bases].prod(axis=1)
        matching = np.flatnonzero(~np.isnan(values) & (counts > 0))
        if is_needed[k] and not matching.size:
            raise ValueError(
                f"No shot measured {letters} on the wires {[table.wires[p] for p in positions]}. "
                "Add shots in those bases, or leave the term out."
            )
        values, weights = values[matching], counts[matching]
        count = max(1, weights.sum())
        means[k] = weights @ values / count
        if letters and len(values) and not np.ptp(values):  # One more shot might have differed.
            floors[k] = 4 / count**2
        shots.append(matching)
        deviations.append((values - means[k]) * np.sqrt(weights / (count * max(1, count - 1))))
    starts = np.cumsum([0, *map(len, shots)])
    entries = np.concatenate(deviations), np.concatenate(shots), starts
    spread = sparse.csr_array(entries, (size, effects.rows))
    return means, (spread @ spread.T).toarray() + np.diag(floors)


def _unbiased_values(components: Array) -> Array:
    """What each POVM element counts as for X, Y and Z, or NaN if it is of another basis.

    For the elements a + cP and 1 - a - cP, the values (1 - a) / c and -a / c have the mean ⟨P⟩.
    """
    sizes = components[:, 1:]
    is_along = np.abs(sizes) > np.linalg.norm(sizes, axis=1, keepdims=True) * (1 - 1e-6)
    return (1 - components[:, :1]) / np.where(is_along, sizes, np.nan)


def _columns(shadow: Any, family: GibbsFamily) -> tuple[Array, Array]:
    """The bits and the recipes, with a column for each wire. A lost bit has no basis."""
    bits, recipes = (as_numbers(getattr(shadow, name)) for name in ("bits", "recipes"))
    if bits.ndim != 2 or not bits.size:
        raise ValueError(
            f"A shadow's bits need the shape (shots, wires), not {bits.shape}. Fit one state at a "
            "time."
        )
    is_lost = np.isnan(bits) | np.isnan(recipes)
    if not (is_lost | (np.isin(bits, (0, 1)) & np.isin(recipes, (0, 1, 2)))).all():
        raise ValueError(
            "A shadow's bits are 0 for the outcome +1 and 1 for -1, and its recipes are 0, 1 and 2 "
            "for X, Y and Z. Convert other values to those, and mark a lost bit with NaN."
        )
    labels, wires, is_labelled = list(shadow.wire_map), family.table.wires, family.table.labelled
    if not is_labelled and len(labels) != len(wires):
        raise ValueError(
            f"The shadow has {len(labels)} wires, and the model's strings have {len(wires)} "
            "letters. Name the model's wires with wires=[...]."
        )
    if not set(wires) <= set(labels):
        if is_labelled:
            raise ValueError(
                f"The model acts on the wires {list(wires)}, and the shadow holds {labels}. Name "
                "its columns with qp.ClassicalShadow(bits, recipes, wire_map=[...])."
            )
        labels = list(wires)  # Strings name no wires, so only the order has a meaning.
    columns = [labels.index(wire) for wire in wires]
    bits, recipes = np.where(is_lost, 0, bits), np.where(is_lost, GAP, recipes)
    return bits[:, columns].astype(np.int8), recipes[:, columns].astype(np.int8)
