"""What the data leaves open about a fitted θ: its standard errors, and the signs of some entries.

Signs are left open by symmetries. A Pauli operator on each wire, and a transposition, change the
sign of some words. If that leaves all that was measured alone, and changes each term of the model
as a whole, both θ fit alike. The operation is a vector of bits, and all of these conditions are
linear in it, modulo 2.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, SolverError, warn
from ...operators.terms import Word, without_identities
from ..family import GibbsFamily
from .evidence import (
    Counted,
    Evidence,
    Information,
    Joint,
    Measured,
    Observed,
    Weighed,
    evidence_of,
    pooled_states,
)

_UNFIXED = 10.0  # An error in βθ of this size says no more than an infinite one.
_NEAR = 0.2  # A θ within this many errors of the exact minimum cannot have been moved by much.
_FLAT = 1e-4  # The resolution below which even an approximate solver has found a flat direction.


def standard_errors(
    family: GibbsFamily, theta: Array, evidence: Evidence, has_converged: bool, l2: float
) -> Array:
    """By Cov θ = K⁻¹ Σ K⁻¹, for the Hessian K of the loss and the covariance Σ of its gradient.

    The derivatives come from the solver's reference where it has one. The data does not fix a
    direction in which the Fisher matrix vanishes, nor any θᵢ that has a part in one.

    Where the solver has chosen the circuit, the errors must hold however far it could be refined.
    They then include what is left of its shift of θ, and how far short a converged fit has ended.
    """
    spread = _Spread.at(family, theta, evidence, l2=l2)
    if spread.is_blurred:
        warn(
            "The solver's own error is too large to resolve how well the data fixes θ, so these "
            "errors may be far off. That is no fault of the data. Use more layers, or on a device "
            "more shots.",
            AccuracyWarning,
        )
    warn_of_signs(ambiguous_signs(family, evidence), spread.errors)
    errors, shifts = spread.errors, spread.shifts
    if family.solver.refines_fits:
        is_short = has_converged & (spread.distances > errors)
        bias = shifts + np.where(is_short, spread.distances, 0.0)
        errors = np.where(bias > errors / 2, np.hypot(errors, bias), errors)
    _warn_if_shifted(shifts, errors)
    _warn_if_unfinished(spread.distances, errors)
    return errors


def shift_in_errors(family: GibbsFamily, theta: Array, evidence: Evidence) -> float:
    """The most standard errors by which the solver's error moves a θᵢ; 0 unless all are finite.

    The reference alone settles most cases, and spares the solver another state.
    """
    if (reference := family.solver.reference(family.terms)) is None:
        return 0.0
    try:
        ideal = _Spread.at(family._replace(solver=reference), theta, evidence, is_quick=True)
    except SolverError:  # The state is too entangled for it.
        return 0.0
    if not np.isfinite(ideal.errors).all() or not ideal.errors.all():
        return 0.0
    if (distance := float((ideal.distances / ideal.errors).max())) < _NEAR:
        return distance
    spread = _Spread.at(family, theta, evidence)
    return float((spread.shifts / spread.errors).max())


class _Spread(NamedTuple):
    """What the data says about each θᵢ.

    Attributes:
        errors: Its standard error, with how far any penalty has moved it.
        shifts: How far the solver's error has moved it.
        distances: How far it is from the minimum.
        is_blurred: Whether the solver's error hides how well some direction is fixed.
    """

    errors: Array
    shifts: Array
    distances: Array
    is_blurred: bool

    @classmethod
    def at(
        cls,
        family: GibbsFamily,
        theta: Array,
        evidence: Evidence,
        is_quick: bool = False,
        l2: float = 0.0,
    ) -> "_Spread":
        """With ``is_quick``, the Fisher matrix stands for the Hessian."""
        information, blur = _information(family, theta, evidence, is_quick)
        units, resolution = np.outer(family.scales, family.scales), min(blur, _FLAT)

        values, vectors = np.linalg.eigh(information.fisher / units)
        largest = max(1.0, values[-1])
        is_flat = values <= resolution**2 * largest
        fixed, flat = vectors[:, ~is_flat], vectors[:, is_flat]
        hessian = fixed.T @ (information.hessian / units) @ fixed
        if (np.linalg.eigvalsh(hessian) <= 0).any():  # Only away from a minimum, or along a valley.
            hessian = np.diag(values[~is_flat])
        inverse = fixed @ np.linalg.solve(hessian, fixed.T)
        errors = np.sqrt(np.vecdot(inverse @ (information.scatter / units), inverse).clip(0))
        pull_of_penalty = 2 * l2 * family.beta**2 * theta
        errors = np.hypot(errors, inverse @ (pull_of_penalty / family.scales))
        is_free = np.linalg.norm(flat, axis=1) > min(blur, len(theta) ** -0.5 / 2)
        errors = np.where(is_free | (errors > _UNFIXED), np.inf, errors / family.scales)

        def moved(gradient: Array) -> Array:
            return np.abs(inverse @ (gradient / family.scales)) / family.scales

        is_blurred = bool((values[~is_flat] < blur**2 * largest).any())
        distances = moved(information.gradient + pull_of_penalty)
        return cls(errors, moved(information.pull), distances, is_blurred)


def _information(
    family: GibbsFamily, theta: Array, evidence: Evidence, is_quick: bool
) -> tuple[Information, float]:
    """What the data says about θ, and the relative size below which derivatives are errors."""
    if isinstance(evidence, Observed):
        return _from_scores(family, theta, evidence, is_quick)
    if not isinstance(evidence, Joint):
        return _from_slopes(family, theta, evidence, is_quick)
    total, sums, blurs = sum(run.shots for run in evidence.runs) or 1.0, [], []
    for run_family, data in pooled_states(family, evidence.runs):
        is_measured = isinstance(data, Measured)
        if part := Weighed(*data) if is_measured else evidence_of(run_family, data):
            found, blur = _information(run_family, theta, part, is_quick)
            weight = (1.0 if is_measured else data.weights.sum()) / total
            found = Information(*(weight * each for each in found))
            sums.append(found._replace(scatter=weight * found.scatter))
            blurs.append(blur)
    return Information(*(np.sum(each, axis=0) for each in zip(*sums, strict=True))), max(blurs)


def _from_slopes(
    family: GibbsFamily, theta: Array, evidence: Counted | Measured, is_quick: bool
) -> tuple[Information, float]:
    """From the derivatives of a distribution or of the words' means."""
    wires, reference = evidence.wires(family), family.solver.reference(family.terms)
    found = family.sensitivity(theta, wires)
    if reference is not None and reference is not family.solver:
        try:
            ideal = family._replace(solver=reference).sensitivity(theta, wires)
        except SolverError:  # The state is too entangled for it.
            reference = None
        else:
            family = family._replace(solver=reference)
            found = ideal._replace(means=found.means, bias=found.means - ideal.means)
    # Second derivatives take a state for each pair of coefficients, unless they are exact.
    is_exact = reference is not None and not (reference.truncates or is_quick)
    return evidence.information(found, theta, family, is_exact), found.resolution


def _from_scores(
    family: GibbsFamily, theta: Array, evidence: Observed, is_quick: bool
) -> tuple[Information, float]:
    """What rows of shots say about θ, from their scores, and the resolution of that."""
    reference = family.solver.reference(family.terms)
    if reference is not None:
        ideal = family if reference is family.solver else family._replace(solver=reference)
        with contextlib.suppress(SolverError):  # The state is too entangled for it.
            found = evidence.information(theta, family, ideal, is_quick)
            return found, 1e-3 if reference.truncates else 1e-6
    return evidence.information(theta, family, family, is_quick), 0.1


def _warn_if_shifted(shifts: Array, errors: Array) -> None:
    if count := np.count_nonzero(shifts > errors):
        worst = np.argmax(shifts - errors)
        warn(
            f"The error of the circuit moves {count} of the {len(errors)} coefficients by more "
            f"than their standard errors: θ[{worst}] by about {shifts[worst]:.2g}, against "
            f"{errors[worst]:.2g}. More data will not cure that. Fit with more layers, on a device "
            "with more shots too, or with solver=vq.Exact().",
            AccuracyWarning,
        )


def _warn_if_unfinished(shifts: Array, errors: Array) -> None:
    if (shifts > errors).any():
        worst = np.argmax(shifts - errors)
        warn(
            f"These errors hold only at a minimum of the loss, and θ is not there: θ[{worst}] is "
            f"about {shifts[worst]:.2g} from it, against an error of {errors[worst]:.2g}. Go on "
            "with fit(theta=fit.theta), a higher max_iter or a lower tol, and on a device with "
            "more shots.",
            AccuracyWarning,
        )


def ambiguous_signs(family: GibbsFamily, evidence: Evidence) -> tuple[int, ...]:
    """The places in θ that some such operation negates."""
    return tuple(term for term, flip in _free_flips(family, evidence).items() if flip)


def even_terms(family: GibbsFamily, evidence: Evidence) -> tuple[int, ...]:
    """The places in θ whose sign alone is free, so that the loss depends only on their square."""
    flips, size = _free_flips(family, evidence), len(family.weights)
    pivots: dict[int, int] = {}
    bound = 0  # A bit for each term whose sign follows from those of others.
    for term, flip in flips.items():
        rest = _reduced(flip << size | 1 << term, pivots)  # The low bits list the summed terms.
        if rest >> size:
            pivots[rest.bit_length()] = rest
        else:
            bound |= rest
    return tuple(term for term in flips if not bound >> term & 1)


def _free_flips(family: GibbsFamily, evidence: Evidence) -> dict[int, int]:
    """For each term, the part of its :func:`_flip` that the conditions leave open."""
    table, conditions = family.table, []
    parts: list[Any] = [evidence]
    if family.sector:  # To flip a counted wire would change the count.
        conditions += [_flip(("Z", (wire,))) for group in family.sector.groups for wire in group]
    if isinstance(evidence, Joint):  # A known field breaks a symmetry for all runs.
        parts = [run.data for run in evidence.runs]
        conditions += [_flip(without_identities(w)) for run in evidence.runs for w, _ in run.fixed]
    for part in parts:
        if isinstance(part, Measured):
            return {}
        if isinstance(part, Counted):
            conditions += [_flip(("Z", (wire,))) for wire in family.visible]
            continue
        read = part if isinstance(part, Observed) else part.effects
        components = read.components
        for wire, codes in zip(family.visible, read.codes.T, strict=True):
            is_read = np.abs(components[np.unique(codes), 1:]).max(axis=0) > 1e-9
            conditions += [_flip(("XYZ"[k], (wire,))) for k in np.flatnonzero(is_read)]
    fixed = table.size - 1
    of_terms = {fixed: 0}  # That part keeps its sign.
    for term, column in zip(table.rows.tolist(), table.columns.tolist(), strict=True):
        flip = _flip(table.words[column])
        conditions.append(flip ^ of_terms.setdefault(term, flip))
    pivots: dict[int, int] = {}
    for condition in conditions:
        if rest := _reduced(condition, pivots):
            pivots[rest.bit_length()] = rest
    return {term: _reduced(of_terms[term], pivots) for term in sorted(of_terms) if term != fixed}


def warn_of_signs(places: tuple[int, ...], errors: Array) -> None:
    """Say that these coefficients are known only up to their signs, unless their errors do."""
    if np.isfinite(errors[list(places)]).any():
        named = ", ".join(f"θ[{k}]" for k in places[:3]) + (", …" if places[3:] else "")
        warn(
            f"The data cannot tell the sign of {len(places)} of the {len(errors)} coefficients "
            f"({named}), so their errors hold for their size alone. fit.ambiguous_signs lists "
            "them. Shots in a further basis fix the signs on visible wires."
        )


def _flip(word: Word) -> int:
    """The bits of the operation whose parity tells whether it negates the word."""
    bits = word[0].count("Y") % 2
    for letter, wire in zip(*word, strict=True):
        bits |= " XZY".index(letter) << 1 + 2 * wire
    return bits


def _reduced(bits: int, pivots: dict[int, int]) -> int:
    """What is left once every pivot's highest bit is cleared. It is linear in ``bits``."""
    rest = 0
    while bits:
        highest = 1 << bits.bit_length() - 1
        if bits.bit_length() not in pivots:
            rest |= highest
        bits ^= pivots.get(bits.bit_length(), highest)
    return rest
