"""Read Hamiltonians and lists of terms, given as PennyLane operators or as strings."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array, is_traced, real_array, rounding, to_numpy
from .._runtime.memory import require_memory
from .._runtime.queuing import isolated
from .pauli import spread
from .terms import (
    Placed,
    PlacedSum,
    Table,
    Terms,
    Word,
    natural_order,
    wire_labels,
    without_identities,
)

_OPERATORS = (qp.operation.Operator, qp.pauli.PauliSentence, qp.pauli.PauliWord)
_CONVERTERS = {
    "pennylane.fermi": "qp.jordan_wigner(operator)",
    "pennylane.bose": "qp.binary_mapping(operator)",
    "qiskit.quantum_info": "qp.from_qiskit_op(operator), which keeps Qiskit's qubit numbers",
    "openfermion.ops.operators.qubit": "qp.from_openfermion(operator)",
    "openfermion": "qp.jordan_wigner(qp.from_openfermion(operator))",
}
_TRACED = (
    "A Hamiltonian's coefficients cannot be differentiated or traced here. Make them the θ of "
    "vq.QBM(terms), whose probs and loss are differentiable, as is the template vq.VarQBM."
)


def read_hamiltonian(
    hamiltonian: Any, wires: Any = None, name: str = "Hamiltonian"
) -> tuple[Terms, Array]:
    """The distinct words of one operator and their coefficients. Errors call it by ``name``."""
    table = read_table([hamiltonian], wires, name)
    return table.terms, table.matrix[0]


def read_observable(observable: Any, wires: Any) -> tuple[Terms, Array]:
    """The words of any operator and their coefficients, complex if it is not Hermitian."""
    table = read_table([observable], wires, "observable", hermitian=False)
    return table.terms, table.matrix[0]


def split_terms(terms: Any) -> list[Any]:
    """A model's terms as a list. A whole Hamiltonian stands for its Pauli words."""
    if isinstance(terms, _OPERATORS):
        words = [word for word, _ in _summands(terms, "Hamiltonian")]
        with isolated():
            first, *others = (word.operation() for word in words)
            return [qp.prod(first, qp.Identity(terms.wires)), *others]  # It keeps idle wires.
    _refuse_foreign(terms)
    if isinstance(terms, str):
        return [terms]
    if not isinstance(terms, Iterable) or not (listed := list(terms)):
        raise ValueError(f"terms must list at least one term, as in ['ZZ', 'XI'], not {terms!r}.")
    return listed


def read_operators(operators: Sequence[Any], wires: Any = None) -> tuple[Terms, Array]:
    """Write each operator in one common list of words, with a row of weights for each."""
    table = read_table(operators, wires)
    return table.terms, table.matrix


def read_table(
    operators: Sequence[Any], wires: Any = None, name: str = "Hamiltonian", hermitian: bool = True
) -> Table:
    """Write the operators in one common list of words, as a sparse :class:`Table`."""
    summands = [_summands(operator, name) for operator in operators]
    named = natural_order(w for op in operators if isinstance(op, _OPERATORS) for w in op.wires)
    strings = [word for pairs in summands for word, _ in pairs if isinstance(word, Placed)]
    if wires is not None:
        labels = wire_labels(wires)
        if missing := [wire for wire in named if wire not in labels]:
            raise ValueError(f"An operator acts on {missing}, outside the wires {list(labels)}.")
    else:
        labels = natural_order([*named, *range(strings[0].width if strings else 0)])
    if not labels:
        raise ValueError(f"The {name} is empty, or acts on no wire. Name wires=[...].")
    for (letters, places), width in strings:
        if width != len(labels):
            raise ValueError(
                f"The Pauli string {spread(letters, places, width)!r} has {width} letters for "
                f"{len(labels)} wires. Give every string one letter per wire, with I where it "
                "does not act."
            )

    positions = {label: place for place, label in enumerate(labels)}
    columns: dict[Word, int] = {}
    cells, values = [], []
    for row, pairs in enumerate(summands):
        for word, value in pairs:
            if isinstance(word, Placed):
                word = word.word
            else:
                order = sorted(word, key=positions.__getitem__)
                word = "".join(word[w] for w in order), tuple(positions[w] for w in order)
            cells.append((row, columns.setdefault(word, len(columns))))
            values.append(value)
    if any(map(is_traced, values)):
        raise TypeError(_TRACED)
    words = tuple(columns)
    rows, word_numbers, weights = _summed(values, cells, len(words), f"The {name}'s coefficients")
    if hermitian and np.iscomplexobj(weights):
        worst = np.abs(weights.imag).argmax()
        letters, places = words[int(word_numbers[worst])]
        word = spread(letters, places, len(labels))
        raise ValueError(
            f"The {name}'s coefficients must be real, but that of {word} is complex, with the "
            f"imaginary part {weights[worst].imag:.3g}. Make the operator Hermitian."
        )
    is_labelled = wires is not None or bool(named)
    return Table(words, labels, is_labelled, len(operators), rows, word_numbers, weights)


def _summed(
    values: list[Any], places: list[tuple[int, int]], n_words: int, name: str
) -> tuple[Array, Array, Array]:
    """The rows, columns and sums of the coefficients. Imaginary parts from rounding are dropped."""
    parts = [np.asarray(v) if isinstance(v, numbers.Number) else to_numpy(v) for v in values]
    if any(part.ndim for part in parts):
        raise ValueError("Each coefficient must be one number. Loop over a batch of Hamiltonians.")
    coeffs = np.array(parts)
    cells, which = np.unique(np.array(places) @ [n_words, 1], return_inverse=True)
    real_parts = real_array(coeffs.real if coeffs.dtype.kind in "fc" else values, name)
    weights: Array = np.bincount(which, real_parts)
    if coeffs.dtype.kind == "c":
        imaginary = np.bincount(which, real_array(coeffs.imag, name))
        if np.abs(imaginary).max() > max(map(rounding, parts)) * np.abs(coeffs).max():
            weights = weights + 1j * imaginary
    return *np.divmod(cells[weights != 0], n_words), weights[weights != 0]


def _decomposed(operator: Any) -> Any:
    """The Pauli words of an operator's matrix, without those that are rounding at its precision.

    PennyLane drops what is below 1e-8, so the matrix is scaled to put our limit there.
    """
    require_memory(64 << 2 * len(operator.wires), "Expanding the operator in Pauli words")
    with isolated():
        matrix = qp.matrix(operator)
        if is_traced(matrix):
            raise TypeError(_TRACED)
        matrix = to_numpy(matrix).astype(complex)
        size = np.abs(real_array(matrix.view(float), "The operator's entries")).max()
        types = [to_numpy(part).dtype for part in operator.data if hasattr(part, "dtype")]
        limit = max([1e-13, *(np.finfo(kind).eps for kind in types if kind.kind in "fc")])
        scale = 2.0 ** np.floor(np.log2(1e-8 / (float(limit) * size))) if size else 1.0
        if np.abs(matrix - matrix.conj().T).max() < max(1e-9, 20 * limit) * size:
            matrix = (matrix + matrix.conj().T) / 2
        options = {"wire_order": operator.wires, "pauli": True, "check_hermitian": False}
        sentence = qp.pauli_decompose(scale * matrix, **options) if size else {}
    return {word: value / scale for word, value in sentence.items()}


def _refuse_foreign(operator: Any) -> None:
    """Name the converter for an operator of another kind."""
    if type(operator) in (str, dict, list):
        return
    for kind in type(operator).__mro__:
        for prefix, converter in _CONVERTERS.items():
            if f"{kind.__module__}.{kind.__name__}".startswith(prefix):
                raise TypeError(
                    f"A {type(operator).__name__} is no PennyLane operator on qubits. Convert it "
                    f"with {converter}."
                )


def _summands(operator: Any, name: str) -> list[tuple[Any, Any]]:
    """The (word, coefficient) pairs of one operator; a word is ``Placed`` or a ``PauliWord``."""
    if isinstance(operator, PlacedSum):
        return [(string, 1.0) for string in operator.strings]
    if isinstance(operator, Placed):
        return [(operator, 1.0)]
    if isinstance(operator, _OPERATORS):
        if isinstance(operator, qp.operation.Operator):
            qp.QueuingManager.remove(operator)  # Written inside a QNode, it would act as a gate.
        sentence = operator.pauli_rep
        if sentence is None:
            sentence = _decomposed(operator) if operator.wires else {}
        return list(sentence.items()) or [(qp.pauli.PauliWord({}), 0.0)]
    _refuse_foreign(operator)
    if type(operator).__module__.startswith("pandas") and operator.ndim == 1:
        operator = list(operator.items())
    if isinstance(operator, str):
        pairs = [(operator, 1.0)]
    elif isinstance(operator, Mapping):
        pairs = list(operator.items())
    elif isinstance(operator, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in operator
    ):
        pairs = [(a, b) if isinstance(a, str) else (b, a) for a, b in operator]
    elif is_traced(operator):
        raise TypeError(_TRACED)
    else:
        raise TypeError(
            f"The {name} must be a PennyLane operator, a dict such as {{'ZZ': 1.0, 'XI': 0.3}} or "
            f"a list of such pairs, not {operator!r:.60}. For a matrix, use qp.pauli_decompose."
        )
    if not pairs:
        return [(qp.pauli.PauliWord({}), 0.0)]
    for word, _ in pairs:
        if not isinstance(word, str) or not word or word.strip("IXYZixyz"):
            raise ValueError(f"{word!r} is not a Pauli string. Use the letters I, X, Y and Z.")
    return [(Placed(without_identities(w.upper()), len(w)), value) for w, value in pairs]
