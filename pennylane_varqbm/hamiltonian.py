"""Read Hamiltonians and lists of terms, given as PennyLane operators or as strings."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import autoray
import numpy as np
import pennylane as qp

from ._runtime.checks import Array, real_array, rounding, to_numpy
from ._runtime.memory import require_memory
from ._runtime.queuing import isolated
from .pauli import spread

Labels = tuple[Hashable, ...]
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


class Terms(NamedTuple):
    """Distinct Pauli words on ordered wires.

    ``labelled`` is false where the user named no wires, so that only their order has a meaning.
    """

    words: tuple[str, ...]
    wires: Labels
    labelled: bool

    def on(self, wires: Labels) -> "Terms":
        """The same operators, written on ``wires``, which include the present ones."""
        places = [wires.index(wire) for wire in self.wires]
        words = tuple(spread(word, places, len(wires)) for word in self.words)
        return Terms(words, wires, self.labelled)

    def positions(self, wires: Any, name: str = "wires") -> tuple[int, ...]:
        """Where ``wires`` stand among these; ``None`` means all of them."""
        labels = self.wires if wires is None else wire_labels(wires, name)
        if unknown := [wire for wire in labels if wire not in self.wires]:
            raise ValueError(f"{name} names {unknown}, but the wires are {list(self.wires)}.")
        return tuple(self.wires.index(wire) for wire in labels)


def wire_labels(wires: Any, name: str = "wires") -> Labels:
    """One label or several as a tuple of distinct labels."""
    if isinstance(wires, str) or not isinstance(wires, Iterable):
        wires = [wires]
    labels = tuple(w.item() if isinstance(w, np.generic | np.ndarray) else w for w in wires)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"{name} must hold at least one label and none twice, not {list(labels)}.")
    return labels


def natural_order(wires: Iterable[Hashable]) -> Labels:
    """Distinct labels: sorted if all are integers, else in order of appearance."""
    labels: list[Any] = list(dict.fromkeys(wires))
    if all(isinstance(label, numbers.Integral) for label in labels):
        return tuple(sorted(map(int, labels)))
    return tuple(labels)


def spare_labels(taken: Labels, count: int) -> Labels:
    """``count`` integer labels above all the integers in ``taken``."""
    start = 1 + max((int(w) for w in taken if isinstance(w, numbers.Real)), default=-1)  # type: ignore[call-overload]
    return tuple(range(start, start + count))


def read_hamiltonian(hamiltonian: Any, wires: Any = None) -> tuple[Terms, Array]:
    """The distinct words of one Hamiltonian and their coefficients."""
    terms, weights = read_operators([hamiltonian], wires)
    return terms, weights[0]


def split_terms(terms: Any) -> list[Any]:
    """A model's terms as a list. A whole Hamiltonian stands for its Pauli words."""
    if isinstance(terms, _OPERATORS):
        words = [word for word, _ in _summands(terms)]
        with isolated():
            return [qp.prod(word.operation(), qp.Identity(terms.wires)) for word in words]
    _refuse_foreign(terms)
    if isinstance(terms, str):
        return [terms]
    if not isinstance(terms, Iterable) or not (listed := list(terms)):
        raise ValueError(f"terms must list at least one term, as in ['ZZ', 'XI'], not {terms!r}.")
    return listed


def read_operators(operators: Sequence[Any], wires: Any = None) -> tuple[Terms, Array]:
    """Write each operator in one common list of words, with a row of weights for each."""
    summands = [_summands(operator) for operator in operators]
    named = [w for op in operators if isinstance(op, _OPERATORS) for w in op.wires]
    strings = [word for pairs in summands for word, _ in pairs if isinstance(word, str)]
    if wires is not None:
        labels = wire_labels(wires)
        if missing := [wire for wire in natural_order(named) if wire not in labels]:
            raise ValueError(f"An operator acts on {missing}, outside the wires {list(labels)}.")
    else:
        labels = natural_order([*named, *range(len(strings[0]) if strings else 0)])
    if not labels:
        raise ValueError("The Hamiltonian is empty, or acts on no wire. Name wires=[...].")
    for word in strings:
        if len(word) != len(labels):
            raise ValueError(
                f"The Pauli string {word!r} has {len(word)} letters for {len(labels)} wires. "
                "Give every string one letter per wire, with I where it does not act."
            )

    columns: dict[str, int] = {}
    places, values = [], []
    for row, pairs in enumerate(summands):
        for word, value in pairs:
            if not isinstance(word, str):
                word = "".join(word.get(wire, "I") for wire in labels)
            places.append((row, columns.setdefault(word, len(columns))))
            values.append(value)
    if any(map(_is_traced, values)):
        raise TypeError(_TRACED)
    weights = _real_weights(values, places, len(operators), list(columns))
    return Terms(tuple(columns), labels, wires is not None or bool(named)), weights


def as_operator(terms: Terms, coeffs: Array) -> Any:
    """The PennyLane operator with these words and coefficients."""

    def product(word: str) -> Any:
        pairs = zip(word, terms.wires, strict=True)
        factors = [getattr(qp, letter)([wire]) for letter, wire in pairs if letter != "I"]
        return qp.prod(*factors) if factors else qp.Identity(terms.wires)

    with isolated():
        return qp.Hamiltonian(coeffs, [product(word) for word in terms.words])


def _real_weights(
    values: list[Any], places: list[tuple[int, int]], rows: int, words: list[str]
) -> Array:
    """The coefficients, summed by row and word. Imaginary parts may be only rounding."""
    name = "The Hamiltonian's coefficients"
    parts = [np.asarray(v) if isinstance(v, numbers.Number) else to_numpy(v) for v in values]
    if any(part.ndim for part in parts):
        raise ValueError("Each coefficient must be one number. Loop over a batch of Hamiltonians.")
    coeffs, weights = np.array(parts), np.zeros((rows, len(words)))
    is_complex, index = coeffs.dtype.kind == "c", tuple(np.transpose(places))
    np.add.at(weights, index, real_array(coeffs.real if is_complex else values, name))
    if is_complex:
        stray, slack = np.zeros_like(weights), max(map(rounding, parts))
        np.add.at(stray, index, real_array(coeffs.imag, name))
        if np.abs(stray).max() > slack * np.abs(coeffs).max():
            row, column = divmod(int(np.abs(stray).argmax()), len(words))
            raise ValueError(
                f"{name} must be real, but that of {words[column]} is complex, with the imaginary "
                f"part {stray[row, column]:.3g}. Make the operator Hermitian."
            )
    return weights


def _decomposed(operator: Any) -> Any:
    """The Pauli words of an operator's matrix, without those that are rounding at its precision.

    PennyLane drops what is below 1e-8, so the matrix is scaled to put our limit there.
    """
    require_memory(64 << 2 * len(operator.wires), "Expanding the operator in Pauli words")
    with isolated():
        matrix = qp.matrix(operator)
        if _is_traced(matrix):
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


def _is_traced(value: Any) -> bool:
    """Whether autograd or JAX follows this value. Neither hands out its number."""
    backend = autoray.infer_backend(value)
    if backend == "jax":
        import jax

        return isinstance(value, jax.core.Tracer)
    return backend == "autograd"


def _summands(operator: Any) -> list[tuple[Any, Any]]:
    """The (word, coefficient) pairs of one operator; a word is a string or a ``PauliWord``."""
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
    elif _is_traced(operator):
        raise TypeError(_TRACED)
    else:
        raise TypeError(
            "A Hamiltonian is a PennyLane operator, a dict such as {'ZZ': 1.0, 'XI': 0.3} or a "
            f"list of such pairs, not {operator!r:.60}. For a matrix, use qp.pauli_decompose."
        )
    if not pairs:
        return [(qp.pauli.PauliWord({}), 0.0)]
    for word, _ in pairs:
        if not isinstance(word, str) or not word or word.strip("IXYZixyz"):
            raise ValueError(f"{word!r} is not a Pauli string. Use the letters I, X, Y and Z.")
    return [(word.upper(), value) for word, value in pairs]
