"""The free energy of rows on wires that appear only through Z.

Such a row is a block of H: a Hamiltonian of the hidden wires alone, whose signs the row sets.
"""

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array
from ...operators.effects import Effects
from ...operators.pauli import spread
from ...operators.terms import Terms
from ..autodiff import Pullback
from ..family import GibbsFamily

_MOST_SIGNS = 1 << 22  # That are held at once.


def applies(family: GibbsFamily, effects: Effects) -> bool:
    """Whether each row is one block of H, and the solver may take it alone."""
    if family.sector or not (family.solver.solves_blocks and family.has_classical_rows):
        return False
    return (bits := effects.bits) is not None and bits.min() >= 0


def log_weights(family: GibbsFamily, effects: Effects, thetas: Array) -> tuple[Array, Pullback]:
    """ln tr(E exp(-βH)) for each θ and row. Its slope in a coefficient is -β times a mean."""
    (terms, places, on_visible), beta = _split(family), family.beta
    assert effects.bits is not None
    rows, which = np.unique(effects.bits, axis=0, return_inverse=True)
    step = int(min(family.solver.most_states(terms), 1 + _MOST_SIGNS // len(places)))
    parts = [slice(start, start + step) for start in range(0, len(rows), step)]
    onto_terms = sparse.eye_array(len(terms.words), format="csr")[places]

    def signs(part: slice) -> Array:
        return 1.0 - 2 * (rows[part] @ on_visible % 2)

    logs = np.empty((len(thetas), len(rows)))
    means = np.empty((*logs.shape, len(terms.words)))
    for k, coeffs in enumerate(family.coeffs(thetas)):
        for part in parts:
            states = family.solver.prepare(terms, signs(part) * coeffs @ onto_terms, beta)
            logs[k, part], means[k, part] = states.log_partition, states.expval(terms.words)
    if len(family.visible) == len(family.table.wires):
        logs -= np.log(2)  # That of the idle wire.

    def pullback(cotangent: Array) -> Array:
        slopes = np.zeros((len(thetas), len(places)))
        for k, bar in enumerate(cotangent):
            weights = np.bincount(which, bar, len(rows))
            for part in parts:
                slopes[k] += weights[part] @ (signs(part) * means[k, part][:, places])
        return -beta * slopes @ family.weights.T

    return logs[:, which], pullback


def _split(family: GibbsFamily) -> tuple[Terms, Array, sparse.csc_array]:
    """The distinct words on the hidden wires, each word's place among them, and its visible wires.

    A model without hidden wires gets one that is idle.
    """
    column_of = {wire: column for column, wire in enumerate(family.visible)}
    hidden = [wire for wire in range(len(family.table.wires)) if wire not in column_of]
    width, words = max(1, len(hidden)), []
    on_visible = sparse.lil_array((len(family.table.words), len(column_of)), dtype=int)
    for number, (letters, wires) in enumerate(family.table.words):
        inner = {
            hidden.index(w): p for p, w in zip(letters, wires, strict=True) if w not in column_of
        }
        words.append(spread("".join(inner.values()), list(inner), width))
        on_visible[number, [column_of[wire] for wire in wires if wire in column_of]] = 1
    distinct, places = np.unique(words, return_inverse=True)
    return Terms(tuple(distinct.tolist()), tuple(range(width)), False), places, on_visible.T.tocsc()
