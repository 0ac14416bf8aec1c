"""A variational state as JSON, and back. docs/format.md describes it."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...ansatz.ansatz import Ansatz, Layout
from ...backends.choice import choose_backend, method_names
from ...backends.method import Execution
from ...backends.selection import Selection
from ...defaults import current
from ...operators.sector import Sector
from ...operators.terms import Terms, wire_labels
from ...storage.specs import registered
from ..integrators import TABLEAUS, Stepping
from ..regularizers import REGULARIZERS
from .evolution import Trajectory
from .mclachlan import Flow
from .run_setup import Provenance, Setup

_CLASSICAL = {"Kernel": "kernel", "Propagation": "propagation"}
_WIDEST = 24  # A wider circuit that a device has evolved is read by propagation, in wires.


def to_spec(setup: Setup, coeffs: Array, trajectory: Trajectory) -> dict[str, Any]:
    """The circuit is written gate by gate, so that it does not depend on its family."""
    program, initial, terms, labels, built_in = setup.layout
    return {
        "ansatz": Ansatz.from_program(program, initial, labels, built_in).to_spec(),
        "words": terms.words,
        "labelled": terms.labelled,
        "coeffs": coeffs.tolist(),
        "trajectory": {f.name: getattr(trajectory, f.name).tolist() for f in fields(trajectory)},
        "regularization": [type(setup.regularizer).__name__, setup.regularizer.strength],
        "particles": setup.selection and setup.selection.sector,
        **setup.provenance._asdict(),
        **{name: getattr(setup, name) for name in ("shots", "mixed_start", "partners")},
    }


def from_spec(spec: dict[str, Any]) -> tuple[Setup, Array, Trajectory]:
    """The inverse of :func:`to_spec`, on a classical backend."""
    ansatz, words = Ansatz.from_spec(spec["ansatz"]), spec["words"]
    if any(word.strip("IXYZ") or len(word) != len(words[0]) for word in words):
        raise ValueError("The words are no Pauli strings of one length.")
    labels = wire_labels(ansatz.wires)
    terms = Terms(words, labels[: len(words[0])], spec["labelled"])
    layout = Layout(
        ansatz.program, ansatz.initial_params, terms, labels, spec["ansatz"]["built_in"]
    )
    method = spec["method"] or ("propagation" if len(labels) > _WIDEST else "kernel")
    registered(dict.fromkeys(method_names()), method, "method")
    backend = choose_backend(
        layout, Execution(None, None, method, (), False, None, current(), spec["cutoff"])
    )
    name, strength = spec["regularization"]
    setup = Setup(
        layout,
        backend,
        registered(REGULARIZERS, name, "regulariser")(strength),
        Stepping(TABLEAUS["euler"], steps=1, tolerance=1.0, max_steps=1),  # It evolves no further.
        shots=None,
        gradient="auto",
        n_jobs=None,
        mixed_start=spec["mixed_start"],
        partners=spec["partners"],
        infidelity=None,
        provenance=Provenance(spec["method"], spec["cutoff"], None),
    )
    if spec.get("particles"):
        setup = setup._replace(selection=Selection(Sector(*spec["particles"]), spec["partners"]))
    path = {name: checks.real_array(own, name) for name, own in spec["trajectory"].items()}
    path["params"] = np.reshape(path["params"], (len(path["times"]), len(layout.initial)))
    return setup, checks.vector(spec["coeffs"], len(words), "coeffs"), Trajectory(**path)


def upgraded(setup: Any) -> Setup:
    """A set-up from a pickle. That of 0.3.0 held a flow in place of its backend and regulariser."""
    layout, flow, stepping, *rest = setup[:9]
    if not isinstance(flow, Flow):
        return setup
    backend: Any = flow.evolver
    # A classical backend is built anew, since its tables have changed.
    method = _CLASSICAL.get(type(getattr(backend, "classical", backend)).__name__)
    cutoff = backend.resolution or None
    if method:
        built = choose_backend(
            layout, Execution(None, None, method, (), False, None, current(), cutoff)
        )
        backend = replace(backend, classical=built) if hasattr(backend, "classical") else built
    return Setup(layout, backend, flow.regularizer, stepping, *rest)._replace(
        provenance=Provenance(method, cutoff, None)
    )
