"""The susceptibility of a purified Gibbs state, and how means follow the coefficients."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._runtime.checks import Array
from ...operators.pauli import commutator
from ...operators.terms import Terms, Word, without_identities
from .problems import Accuracy, Problem, solve
from .purification import ChainHamiltonian, Purification

_FIELD = 0.02  # The change in βH of a difference, for a site or for a correlated group of them.
_CLEAR = 0.01  # A change of this size in the mean of each term stands far above the errors.


def differences(
    problem: Problem,
    words: Sequence[Word],
    changes: Array,
    read: Callable[[Purification], Array],
) -> Array:
    """Half the change of a result as each row of coefficients of ``words`` is added and taken off.

    All states keep the problem's schedule, so that its errors cancel.
    """
    found = []
    for change in changes:
        shifted = [problem.hamiltonian.plus(words, sign * change) for sign in (1, -1)]
        above, below = solve([problem._replace(hamiltonian=hamiltonian) for hamiltonian in shifted])
        found.append((read(above) - read(below)) / 2)
    return np.array(found)


def slopes(problem: Problem, directions: Array, read: Callable[[Purification], Array]) -> Array:
    """The derivative of a result along each direction in the coefficients, on the last axis."""
    sizes = (problem.beta or 1) * np.abs(directions).max(axis=1)
    steps = _FIELD / np.where(sizes > 0, sizes, 1)
    found = differences(problem, problem.hamiltonian.words, steps[:, None] * directions, read)
    return found.T / steps


def of_terms(
    state: Purification, accuracy: Accuracy, words: Sequence[Word], coeffs: Array
) -> Array:
    """The derivative of the mean of each word of H, as a sum of words is added to it."""
    count = len(state.hamiltonian.words)
    used = [k for k, (letters, _) in enumerate(words) if letters and coeffs[k]]
    if not (used and state.beta):
        return np.zeros(count)
    words, coeffs = [words[k] for k in used], coeffs[used]
    size = state.hamiltonian._replace(words=tuple(words), coeffs=coeffs).on_sites().local_size
    together = max(1.0, state.variance(words, coeffs) / (coeffs @ coeffs))
    field = _FIELD / (state.beta * size * together)
    problem = _resolving(accuracy, state.hamiltonian.plus(words, field * coeffs), state.beta)
    problem = problem._replace(hamiltonian=state.hamiltonian)
    found = differences(
        problem, words, field * coeffs[None], lambda state: state.term_means[:count]
    )
    return found[0] / field


def _resolving(accuracy: Accuracy, hamiltonian: ChainHamiltonian, beta: float) -> Problem:
    """A small field makes a small change, which the truncation must resolve."""
    finer = accuracy.truncation._replace(cutoff=accuracy.truncation.cutoff / 10)
    return Accuracy(accuracy.step, finer, refuses=False).problem(hamiltonian, beta)


def _from_fields(
    problem: Problem, state: Purification, words: Sequence[Word], coeffs: Array, strength: float
) -> float:
    """d⟨M⟩/dh from two more states, in fields of ``strength`` times the usual size."""

    def change(field: float) -> float:
        def read(state: Purification) -> Array:
            return state.readings.means(words) @ coeffs

        return float(differences(problem, words, -field * coeffs[None], read)[0])

    # Spins that are ordered respond together, and so leave the linear regime in a weaker field.
    together = max(1.0, state.variance(words, coeffs) / (coeffs @ coeffs))
    field = strength * _FIELD / (problem.beta * np.abs(coeffs).max() * together)
    found = change(field)
    # Below a gap, the response is set by the couplings and no longer by the temperature.
    couplings = np.abs(problem.hamiltonian.on_sites().coeffs)
    strongest = strength * _FIELD * np.median(couplings) / (np.abs(coeffs).max() * together)
    clear = field * strength * _CLEAR * np.abs(coeffs).sum() / max(abs(found), 1e-300)
    if (stronger := min(strongest, clear)) > 4 * field:
        return change(stronger) / stronger
    return found / field


def susceptibility_of(
    state: Purification,
    accuracy: Accuracy,
    terms: Terms,
    observable: dict[str, float],
    strength: float = 1.0,
) -> float:
    """d⟨M⟩/dh. It is β Var M if M is conserved, and otherwise takes further states."""
    words = [without_identities(word) for word in observable]
    coeffs, own_coeffs = np.array([*observable.values()]), state.hamiltonian.coeffs
    mismatch = commutator(dict(zip(terms.words, own_coeffs, strict=True)), observable).values()
    if (
        max(map(abs, mismatch), default=0)
        <= 1e-12 * np.abs(own_coeffs).max() * np.abs(coeffs).max()
    ):
        return state.beta * state.variance(words, coeffs)
    problem = _resolving(accuracy, state.hamiltonian, state.beta)
    return _from_fields(problem, state, words, coeffs, strength)
