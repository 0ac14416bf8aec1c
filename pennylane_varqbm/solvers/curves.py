"""Correlators, spectra and quenches: what each asks of a state, and how its result follows.

Every solver answers the one question of a ``Dynamics``. Operators are scaled to a size of 1 for
that, so that one row of the table serves them all.
"""

# ruff: noqa: SLF001

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..errors import SizeError
from ..operators.dynamics import Dynamics, Sums, local_size
from ..operators.estimates import Estimate
from ..operators.hamiltonian import read_hamiltonian, read_table
from ..operators.pauli import Pauli
from ..operators.terms import Labels
from .accuracy.readings import Reading

_LONGEST = 1e4  # Times the local size of H, for a solver that steps through time.
# A spectrum takes times up to this many times 1 / width. The second is for an exact state.
_HORIZON, _EXACT_HORIZON = 3.5, 7.0
_HARMONICS = 6  # A word has hardly any weight beyond this many times the terms that turn it.
_PHASES_AT_ONCE = 1 << 22


class Subject(NamedTuple):
    """What a curve needs to know of its state."""

    hamiltonian: Sums
    wires: Labels
    is_gibbs: bool
    is_exact: bool


class Curve(NamedTuple):
    """One result over times or frequencies.

    Attributes:
        name: Its key in the table.
        parts: The questions: one for the times from zero on, and one for those before.
        finish: Makes a row for each operator from their answers, side by side.
        units: What each row must then be multiplied by.
        shape: That of the user's result.
        neglected: The error from the times that it leaves out, in those units.
    """

    name: str
    parts: tuple[Dynamics, ...]
    finish: Callable[[Array], Array]
    units: Array
    shape: tuple[int, ...]
    neglected: float = 0.0

    @property
    def reading(self) -> Reading:
        return Reading(self.name, self._read, self.name, size=math.prod(self.shape) ** 0.5)

    def result(self, rows: Array) -> Any:
        """From the value of its reading."""
        return (self.units[:, None] * rows).reshape(self.shape)[()]

    def with_step(self, step: float) -> "Curve":
        """For a circuit with Trotter steps of this length."""
        return self._replace(parts=tuple(replace(part, step=step) for part in self.parts))

    def _read(self, state: Any) -> Estimate[Array]:
        found, *others = map(state._dynamics, self.parts)
        for other in others:
            found = found.beside(other).map(np.hstack)
        return found.map(self.finish)


def correlator(subject: Subject, observed: Any, source: Any, times: Any) -> Curve:
    """⟨A(t) B⟩."""
    if _is_a_list(source):
        raise TypeError("B must be one operator. Only A may be a list of them.")
    first, first_sizes, batch = _operators(observed, subject.wires, "A")
    second, second_sizes, _ = _operators(source, subject.wires, "B")
    question = Dynamics(subject.hamiltonian, first, second, np.zeros(1), subject.is_gibbs)
    parts, places = _at_times(subject, question, times)
    units, shape = first_sizes * second_sizes, (*batch, *places.shape)
    return Curve("correlator", parts, lambda found: found[:, places.ravel()], units, shape)


def quench(subject: Subject, hamiltonian: Any, observed: Any, times: Any) -> Curve:
    """⟨O(t)⟩ under another Hamiltonian. A sum may be off by as much as all its words together."""
    terms, coeffs = read_hamiltonian(hamiltonian, subject.wires, "Hamiltonian after the quench")
    after = Sums.of(terms.words, terms.without_constant(coeffs)[None])
    sums, units, batch = _operators(observed, subject.wires, "O", order=1)
    question = Dynamics(after, sums, Sums.identity(len(subject.wires)), np.zeros(1), False)
    parts, places = _at_times(subject, question, times)

    def finish(found: Array) -> Array:
        return (found if np.iscomplexobj(sums.weights) else found.real)[:, places.ravel()]

    return Curve("quench", parts, finish, units, (*batch, *places.shape))


def spectrum(subject: Subject, operators: Any, omegas: Any, width: Any) -> Curve:
    """The Fourier transform of ⟨A†(t) A⟩ under a Gaussian window, by the trapezoidal rule.

    That rule is exact but for copies of the spectrum at multiples of 2π / spacing. Its unit is the
    height of a single line.
    """
    if not subject.is_gibbs:
        raise ValueError("A spectrum needs a state at rest. Use gibbs(), or call correlator.")
    sums, sizes, batch = _operators(operators, subject.wires, "A")
    omegas, width = _axis(omegas, "omegas"), checks.number(width, "width", positive=True)
    horizon = _EXACT_HORIZON if subject.is_exact else _HORIZON
    _require_reachable(subject, subject.hamiltonian, horizon / width, "a larger width")
    reach = _highest_frequency(subject, sums) + horizon * width
    inside = np.flatnonzero(np.abs(flat := omegas.ravel()) <= reach)
    spacing = 2 * np.pi / (reach + np.abs(flat[inside]).max(initial=0))
    count = 1 + math.ceil(horizon / width / spacing)
    size = 64 * len(sizes) * (count + flat.size)
    require_memory(size, f"A spectrum from {count:,} times", "Use a larger width.")
    times, spacing = np.linspace(0, horizon / width, count, retstep=True)
    weights = np.exp(-((width * times) ** 2) / 2) * spacing * width * np.sqrt(2 / np.pi)
    weights[0] /= 2  # The times before zero give the complex conjugate.

    def transform(found: Array) -> Array:
        rows = np.zeros((len(found), flat.size))
        for part in np.array_split(inside, 1 + inside.size * count // _PHASES_AT_ONCE):
            rows[:, part] = (found * weights @ np.exp(1j * np.outer(times, flat[part]))).real
        return rows

    question = Dynamics(subject.hamiltonian, sums.adjoint, sums, times, True, width)
    units, neglected = sizes**2 / (width * np.sqrt(2 * np.pi)), math.erfc(horizon / np.sqrt(2))
    return Curve("spectrum", (question,), transform, units, (*batch, *omegas.shape), neglected)


def _highest_frequency(subject: Subject, operators: Sums) -> float:
    """Beyond it, the operators' spectra vanish: surely for an exact state, and else in practice."""
    words, (coeffs,) = subject.hamiltonian
    whole = 2 * float(np.abs(coeffs).sum())
    if subject.is_exact:
        return whole
    terms = [*map(Pauli.from_word, words)]
    turning = (
        np.abs(coeffs) @ [not pauli.commutes(term) for term in terms]
        for pauli in map(Pauli.from_word, operators.words)
    )
    return min(whole, _HARMONICS * max(local_size(subject.hamiltonian), *turning))


def _at_times(
    subject: Subject, question: Dynamics, times: Any
) -> tuple[tuple[Dynamics, ...], Array]:
    """The questions for the distinct times, and where the user's times stand in their answers."""
    times = _axis(times, "times")
    _require_reachable(subject, question.hamiltonian, np.abs(times).max(), "shorter times")
    pairs = len(question.pairs)
    require_memory(64 * pairs * times.size, "This curve", "Ask for fewer times at once.")
    parts: list[Dynamics] = []
    places, before = np.empty(times.shape, int), 0
    for part, chosen in ((question, times >= 0), (question.reversed(), times < 0)):
        if chosen.any():
            distinct, inverse = np.unique(np.abs(times[chosen]), return_inverse=True)
            places[chosen], before = before + inverse, len(distinct)
            parts.append(replace(part, times=distinct))
    return tuple(parts), places


def _require_reachable(subject: Subject, hamiltonian: Sums, time: float, cure: str) -> None:
    if not subject.is_exact and (size := local_size(hamiltonian)) * time > _LONGEST:
        raise SizeError(
            f"This takes times up to {time:.3g}, and the limit for this H is {_LONGEST / size:g}.",
            f"Use {cure}, or vq.Exact().",
        )


def _axis(values: Any, name: str) -> Array:
    if not (found := checks.real_array(values, name)).size:
        raise ValueError(f"{name} must hold at least one number.")
    return found


def _operators(
    operators: Any, wires: Labels, name: str, order: int = 2
) -> tuple[Sums, Array, tuple[int, ...]]:
    """The operators with a norm of 1, the norms that they had, and the axis that a list adds."""
    listed = list(operators) if _is_a_list(operators) else [operators]
    if not listed:
        raise ValueError(f"{name} must be an operator or a list of them, but it is empty.")
    table = read_table(listed, wires, f"operator {name}", hermitian=False)
    words, weights = Sums.of(table.terms.words, table.matrix)
    sizes = np.linalg.norm(weights, order, axis=1)
    sums = Sums(words, weights / np.where(sizes > 0, sizes, 1)[:, None])
    return sums, sizes, (len(listed),) if _is_a_list(operators) else ()


def _is_a_list(operators: Any) -> bool:
    """A list of pairs of a string and a number is one operator."""

    def is_summand(item: Any) -> bool:
        is_pair = isinstance(item, list | tuple) and len(item) == 2
        return is_pair and sum(isinstance(part, str) for part in item) == 1

    if isinstance(operators, np.ndarray):
        return operators.ndim == 1 and operators.dtype.kind in "OU"
    return isinstance(operators, list | tuple) and not (
        operators and all(map(is_summand, operators))
    )
