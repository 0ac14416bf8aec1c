"""A family of Gibbs states, with its solver, as JSON, and back. docs/format.md describes it."""

from typing import Any

from ..._runtime import checks
from ..._runtime.registry import name_in
from ...errors import MissingPartError
from ...hamiltonian import Terms, read_operators
from ...solvers.base import SOLVERS, Solver
from ..family import GibbsFamily
from ..machine import Supplied


def family_spec(family: GibbsFamily) -> dict[str, Any]:
    """The entries ``model`` and ``solver`` of a saved fit."""
    words, wires, labelled = family.terms
    model = {
        "words": words,
        "wires": wires,
        "labelled": labelled,
        "weights": family.weights.tolist(),
        "fixed": family.fixed.tolist(),
        "visible": [wires[k] for k in family.visible],
        "beta": family.beta,
    }
    return {"model": model, "solver": _solver_spec(family.solver)}


def read_family(content: dict[str, Any], supplied: Supplied) -> GibbsFamily:
    """The inverse of :func:`family_spec`."""
    saved = content["model"]
    terms = Terms(saved["words"], saved["wires"], saved["labelled"])
    if read_operators(terms.words, terms.wires)[0].words != terms.words:
        raise ValueError("The words are not distinct.")
    weights = checks.real_array(saved["weights"], "weights")
    fixed = checks.vector(saved["fixed"], len(terms.words), "fixed")
    if weights.shape[1:] != fixed.shape:
        raise ValueError("The weights do not match the words.")
    visible = terms.positions(saved["visible"], "visible")
    solver = supplied.solver or _read_solver(content["solver"], supplied.device)
    return GibbsFamily(terms, weights, fixed, visible, saved["beta"], solver)


def _solver_spec(solver: Solver) -> dict[str, Any]:
    if (kind := name_in(SOLVERS, solver)) is None:
        return {"kind": type(solver).__name__, "unsaved": True}
    return solver.to_spec() | {"kind": kind}


def _read_solver(spec: dict[str, Any], device: Any) -> Solver:
    if spec.get("unsaved") or spec["kind"] not in SOLVERS:
        raise MissingPartError(
            f"The model's solver, a {spec['kind']}, is not listed in SOLVERS or was not when it "
            "was saved. Pass solver=..."
        )
    return SOLVERS[spec["kind"]].from_spec(spec, device)
