"""The trial circuit of VarQITE, and how it is laid on a Hamiltonian's wires."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pennylane as qp

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.queuing import untraced
from ..operators.hamiltonian import read_operators, split_terms
from ..operators.terms import Labels, Terms, spare_labels, wire_labels
from ..storage.pickles import Pickled
from ..storage.specs import as_tuples
from . import families
from .compiler import compile_circuit
from .program import Gate, Program, two_qubit_gates


class Layout(NamedTuple):
    """An ansatz on a Hamiltonian. The program's first wires are ``terms.wires``, the system."""

    program: Program
    initial: Array
    terms: Terms
    labels: Labels
    built_in: bool = False  # The default lets the first pickles, which lack it, unpack.


@untraced
class Ansatz(Pickled):
    """A parameterised circuit V(ω) with its starting parameters ω(0).

    Args:
        circuit: A function ``circuit(params)`` that queues PennyLane operations on ``|0…0⟩``.
            Templates, fixed gates, state preparation, and controlled or adjoint rotations are
            fine. Angles must be linear in ``params``; sharing and scaling are fine.
        initial_params: ω(0), in the shape that ``circuit`` takes. Results hold it flattened.
        wires: The circuit's wires, the system before the ancillas. Wires that it touches and
            that are not listed come last.

    Attributes:
        initial_params: ω(0), flattened.
        wires: All wires of the circuit.
        infidelity: For a grown circuit, the 1 - F that the default solver reaches with it. It is
            ``None`` for other circuits, and after loading.

    Raises:
        ValueError: If the circuit measures, branches, or has angles that are not linear.

    Example:
        >>> def circuit(params):
        ...     qp.RY(params[0], 0)
        ...     qp.CNOT([0, 1])
        >>> ansatz = vq.Ansatz(circuit, [np.pi / 2], wires=[0, 1])
        >>> vq.VarQITE(ansatz).gibbs(qp.Z(0)).probs().round(2)
        array([0.12, 0.88])
    """

    infidelity: float | None = None
    _grower: ClassVar[Callable[..., "Ansatz"]]
    _DESCRIBED = ("_program", "_labels", "_built_in", "initial_params", "wires")

    def __init__(self, circuit: Callable[[Any], Any], initial_params: Any, wires: Any = None):
        if not callable(circuit):
            raise TypeError("circuit must be a function circuit(params) that queues gates.")
        if isinstance(circuit, qp.QNode):
            raise TypeError(
                "circuit is a QNode. Pass a plain function that only queues its gates. For "
                "imaginary time on the QNode itself, use vq.VarQITEOptimizer."
            )
        initial = checks.real_array(initial_params, "initial_params")
        listed = () if wires is None else wire_labels(wires)
        program, labels = compile_circuit(circuit, initial, listed)
        self._set(program, initial.ravel(), labels, built_in=False)

    def _set(self, program: Program, initial: Array, labels: Labels | None, built_in: bool) -> None:
        self._program, self._labels, self._built_in = program, labels, built_in
        self.initial_params = initial
        self.wires = labels or tuple(range(program.width))

    @classmethod
    def from_program(
        cls, program: Program, initial: Array, labels: Labels | None = None, built_in: bool = True
    ) -> "Ansatz":
        """An ansatz of compiled gates. A built-in one is known to start in Bell pairs.

        :meta private:
        """
        ansatz = cls.__new__(cls)
        Ansatz._set(ansatz, program, initial, labels, built_in)
        return ansatz

    @classmethod
    def from_terms(cls, terms: Any, layers: int = 2, wires: Any = None) -> "Ansatz":
        """The default ansatz, whose rotations follow the imaginary time of each term.

        Args:
            terms: Pauli strings, PennyLane operators, or a whole Hamiltonian.
            layers: Repetitions. A layer has two rotations for each site of each term.
            wires: The order of the system wires, with any idle ones.

        Returns:
            The ansatz, which starts in Bell pairs.

        Raises:
            ValueError: If a term is no Pauli sum on the wires.
        """
        layers = checks.integer(layers, "layers")
        read = read_operators(split_terms(terms), wires)[0]
        return cls.from_words(read, layers)

    @classmethod
    def compact(cls, terms: Any, layers: int = 1, wires: Any = None) -> "Ansatz":
        """A family for devices, with few and short rotations and the Bell pairs last.

        ``VarQITE(ansatz="compact")`` builds it from each Hamiltonian's terms.

        A layer has one rotation for each coupling and two for each field. The arguments are those
        of :meth:`from_terms`.
        """
        layers = checks.integer(layers, "layers")
        return cls.from_words(read_operators(split_terms(terms), wires)[0], layers, "compact")

    @classmethod
    def grow(
        cls,
        hamiltonian: Any,
        beta: float = 1.0,
        infidelity: float | None = 0.01,
        max_cnots: int | None = None,
        coupling: Any = None,
        wires: Any = None,
    ) -> "Ansatz":
        """A shallow circuit for one Gibbs state, found by search on the classical kernel.

        Args:
            hamiltonian: In any form that :meth:`VarQITE.gibbs` takes, on up to 8 wires.
            beta: The inverse temperature.
            infidelity: The 1 - F to reach, for the finished circuit evolved from its start. With
                ``None``, growth goes on until ``max_cnots`` are spent.
            max_cnots: The most CNOTs, those of the Bell pairs included.
            coupling: The pairs of wires that a CNOT may join, as a list or a graph. The ancillas
                are the next free integers. If no pair names them, each joins its own system wire.
            wires: The order of the system wires, with any idle ones.

        Returns:
            An ordinary ansatz. If it misses ``infidelity``, an :class:`AccuracyWarning` says so.

        Raises:
            ValueError: If the Bell pairs do not fit into ``max_cnots`` or ``coupling``.
            MemoryError: For more than 8 wires.

        Example:
            >>> H = {"ZZ": 1.0, "XI": 0.3}
            >>> ansatz = vq.Ansatz.grow(H, infidelity=1e-3)
            >>> ansatz.cnots <= 6, vq.VarQITE(ansatz).gibbs(H).fidelity() > 0.999
            (True, True)
        """
        return Ansatz._grower(hamiltonian, beta, infidelity, max_cnots, coupling, wires)

    @staticmethod
    def set_grower(grower: Callable[..., "Ansatz"]) -> None:
        """Growth needs the evolution loop, which stands above this layer and registers it here.

        :meta private:
        """
        Ansatz._grower = grower

    @property
    def program(self) -> Program:
        """The compiled gates.

        :meta private:
        """
        return self._program

    @property
    def cnots(self) -> int:
        """The CNOTs of the circuit after PennyLane's decomposition, Bell pairs included."""
        return two_qubit_gates(self._program.gates)

    @classmethod
    def from_words(cls, terms: Terms, layers: int, family: str = "default") -> "Ansatz":
        """A built-in family, for terms that have been read.

        :meta private:
        """
        program = families.FAMILIES[family].build(terms.words, layers)
        labels = terms.wires + spare_labels(terms.wires, len(terms.wires))
        initial = np.zeros(program.n_params)
        return cls.from_program(program, initial, labels if terms.labelled else None)

    @classmethod
    def hardware_efficient(cls, n: int, layers: int = 2) -> "Ansatz":
        """RY and RX on each of ``2 n`` wires, ``layers + 1`` times, with CNOT chains between."""
        chain = [(k + 1, k) for k in range(2 * checks.integer(n, "n") - 1)]
        circuit = families.layered(int(n), "YX", [chain] * checks.integer(layers, "layers"))
        return cls.from_program(*circuit)

    @classmethod
    def from_paper(cls, name: str) -> "Ansatz":
        """One of the circuits of Zoufal et al.: ``"H1"``, ``"H2"``, ``"bell"`` or ``"H3"``."""
        circuit = families.layered(*families.PAPER[checks.choice(name, families.PAPER, "name")])
        return cls.from_program(*circuit)

    def __call__(self, params: Any, wires: Any = None) -> None:
        """Queue the circuit, on its own wires or on ``wires``."""
        labels = self.wires if wires is None else wire_labels(wires)
        flat = qp.math.reshape(params, (-1,))
        if len(flat) != self._program.n_params:
            raise ValueError(f"The circuit takes {self._program.n_params} params, not {len(flat)}.")
        self._program.operations(flat, labels, for_user=True)

    def layout(self, terms: Terms, purify: bool, widen: bool) -> Layout:
        """Decide which of the circuit's wires the terms act on.

        Labels are matched where both sides have them, and positions otherwise. With ``widen`` the
        system grows by idle wires: to half the circuit if it purifies, else to all of it.

        :meta private:
        """
        width, purify = len(self.wires), purify or self._built_in
        most_system_wires = width // 2 if purify else width
        if widen:
            terms = self._widened(terms, most_system_wires)
        n = len(terms.wires)
        if n > most_system_wires or (self._built_in and n != most_system_wires):
            needed = f"{2 * n} (system, then ancillas)" if purify else n
            raise ValueError(
                f"The Hamiltonian has {n} wires, so the ansatz needs {needed}, but it has {width}. "
                "Use an ansatz of that size, or add idle wires to the Hamiltonian with wires=[...]."
            )
        shares_labels = terms.labelled and self._labels and set(terms.wires) & set(self.wires)
        if not shares_labels:
            labels = terms.wires + spare_labels(terms.wires, width - n)
            return Layout(self._program, self.initial_params, terms, labels, self._built_in)
        system = self.wires[:n] if self._built_in else self.wires
        if not set(terms.wires) <= set(system):
            raise ValueError(
                f"The Hamiltonian acts on {list(terms.wires)}, but the ansatz on {list(system)}. "
                "Give both the same labels."
            )
        labels = terms.wires + tuple(wire for wire in self.wires if wire not in terms.wires)
        program = self._program.reordered([self.wires.index(wire) for wire in labels])
        return Layout(program, self.initial_params, terms, labels, self._built_in)

    def _widened(self, terms: Terms, size: int) -> Terms:
        """The terms on the circuit's first ``size`` wires, if they lie within those."""
        if not terms.labelled and len(terms.wires) <= len(self.wires):
            terms = terms._replace(wires=self.wires[: len(terms.wires)], labelled=True)
        if len(terms.wires) < size and set(terms.wires) <= set(self.wires[:size]):
            return terms.on(self.wires[:size])
        return terms

    def to_spec(self) -> dict[str, Any]:
        """The ansatz as JSON.

        :meta private:
        """
        return {
            "width": self._program.width,
            "gates": self._program.gates,
            "initial_params": self.initial_params.tolist(),
            "wires": self._labels,
            "built_in": self._built_in,
        }

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Ansatz":
        """The ansatz that :meth:`to_spec` has described, if its gates are sound.

        :meta private:
        """
        initial = checks.real_array(spec["initial_params"], "initial_params").ravel()
        program = Program(spec["width"], tuple(Gate(*gate) for gate in spec["gates"]), len(initial))
        program.validate()
        if spec["wires"] is not None and len(wire_labels(spec["wires"])) != program.width:
            raise ValueError("The ansatz has not one label for each wire.")
        return cls.from_program(program, initial, spec["wires"], spec["built_in"])

    def _pickled_spec(self) -> dict[str, Any]:
        return as_tuples(self.to_spec())

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return vars(Ansatz.from_spec(spec))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ansatz) and self.to_spec() == other.to_spec()

    def __hash__(self) -> int:
        return hash(self._program)

    def __repr__(self) -> str:
        return f"<Ansatz: {self._program.n_params} parameters on wires {list(self.wires)}>"
