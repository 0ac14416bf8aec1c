"""A family of Gibbs states, with its solver, as JSON, and back. docs/format.md describes it."""

import itertools
import operator
from typing import Any

import numpy as np

from ..._runtime import checks
from ...errors import MissingPartError
from ...operators.terms import Table, Terms, positions_of, wire_labels
from ...solvers.base import SOLVERS, Solver
from ...storage.specs import saved_name
from ..family import GibbsFamily
from ..training.model import Supplied


def family_spec(family: GibbsFamily) -> dict[str, Any]:
    """The entries ``model`` and ``solver`` of a saved fit."""
    table = family.table
    model = {
        "letters": [letters for letters, _ in table.words],
        "positions": [position for _, positions in table.words for position in positions],
        "wires": table.wires,
        "labelled": table.labelled,
        "n_params": table.size - 1,
        **{name: getattr(table, name).tolist() for name in ("rows", "columns", "weights")},
        "visible": [table.wires[k] for k in family.visible],
        "beta": family.beta,
    }
    return {"model": model, "solver": _solver_spec(family.solver)}


def read_family(content: dict[str, Any], supplied: Supplied) -> GibbsFamily:
    """The inverse of :func:`family_spec`."""
    saved = content["model"]
    table = _spelled_table(saved) if "words" in saved else _table(saved)
    width = len(wire_labels(table.wires))
    for letters, positions in table.words:
        ascending = all(a < b for a, b in itertools.pairwise([-1, *positions, width]))
        if letters.strip("XYZ") or len(letters) != len(positions) or not ascending:
            raise ValueError("A word does not fit the wires.")
    if len(set(table.words)) < len(table.words):
        raise ValueError("The words are not distinct.")
    visible = positions_of(table.wires, saved["visible"], "visible")
    solver = supplied.solver or _read_solver(content["solver"], supplied.device)
    return GibbsFamily(table, visible, saved["beta"], solver)


def _table(saved: dict[str, Any]) -> Table:
    positions = map(operator.index, saved["positions"])
    words = tuple((own, tuple(itertools.islice(positions, len(own)))) for own in saved["letters"])
    size = 1 + checks.integer(saved["n_params"], "n_params")
    rows, columns = (np.array(saved[name], dtype=np.intp) for name in ("rows", "columns"))
    cells = np.ravel_multi_index((rows, columns), (size, len(words)))
    if (np.diff(cells) <= 0).any():
        raise ValueError("The weights are out of order.")
    weights = checks.vector(saved["weights"], len(cells), "weights")
    return Table(words, saved["wires"], saved["labelled"], size, rows, columns, weights)


def _spelled_table(saved: dict[str, Any]) -> Table:
    """Versions 1 and 2 held a letter for every wire, and a weight for every term and word."""
    terms = Terms(saved["words"], saved["wires"], saved["labelled"])
    matrix = checks.real_array([*saved["weights"], saved["fixed"]], "weights")
    if matrix.shape[1:] != (len(terms.words),) or {*map(len, terms.words)} != {len(terms.wires)}:
        raise ValueError("The weights do not match the words.")
    return Table.from_matrix(terms, matrix)


def _solver_spec(solver: Solver) -> dict[str, Any]:
    if (kind := saved_name(SOLVERS, solver, "SOLVERS")) is None:
        return {"kind": type(solver).__name__, "unsaved": True}
    return solver.to_spec() | {"kind": kind}


def _read_solver(spec: dict[str, Any], device: Any) -> Solver:
    if spec.get("unsaved") or spec["kind"] not in SOLVERS:
        raise MissingPartError(
            f"The model's solver, a {spec['kind']}, is not listed in SOLVERS or was not when it "
            "was saved. Pass solver=..."
        )
    return SOLVERS[spec["kind"]].from_spec(spec, device)
