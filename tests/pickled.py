"""The objects behind the pickles in tests/fixtures/v*/pickles: every public class, in its variants.

``python tests/pickled.py FOLDER`` writes those that the imported release can make, and in
numbers.json what each must give. Files that exist stay as they are. For an earlier release, put its
package first on PYTHONPATH.
"""

import json
import pickle
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pennylane as qp

import pennylane_varqbm as vq
import stored
from stored import BETA, BITS, DATA, HAMILTONIAN, HOPPING, MEANS, TERMS, X, Y

COUNTS = {"00": 40, "01": 12, "10": 18, "11": 30}
THETA = [0.3, -0.2, 0.1, 0.4]
NAMED = qp.Z("a") @ qp.Z("b") + 0.4 * qp.X("a") + 0.3 * qp.Y("b")


class Case(NamedTuple):
    """The first format version whose release can build the object, and the numbers to keep."""

    since: int
    build: Callable
    numbers: Callable


def circuit(params):
    qp.RY(params[0], "a")
    qp.CNOT(["a", "b"])
    qp.RX(2 * params[1], "b")


def squares(theta, x):
    return theta * x[0] ** 2


def simulator(**options):
    return qp.device("default.qubit", **options)


def flip(tape):
    """A transform that misreads each measured bit."""
    flips = [qp.BitFlip(0.1, wire) for wire in tape.measurements[0].wires]
    return [tape.copy(operations=[*tape.operations, *flips])], lambda results: results[0]


def misreading(**settings):
    return {"device": qp.device("default.mixed"), "transform": flip} | settings


def gibbs(hamiltonian=HAMILTONIAN, **settings):
    return vq.VarQITE(**settings).gibbs(hamiltonian, BETA)


def real_time():
    return vq.VarQRTE(vq.Ansatz(circuit, [0.3, 0.2]), steps=4, infidelity=0.1)


def read(state):
    """The state after use, since a release has pickled what it computed on the way."""
    for name in ("energy", "entropy", "heat_capacity", "truncation_error"):
        getattr(state, name, None)
    state.probs()
    state.expval(qp.Z(state.wires[0]))
    state.density_matrix(state.wires[:1]) if hasattr(vq, "Moments") else state.density_matrix()
    return state


def of_ansatz(ansatz):
    state = qp.matrix(ansatz, wire_order=ansatz.wires)(ansatz.initial_params + 0.1)[:, 0]
    return {"probs": np.abs(state) ** 2, "wires": repr(ansatz.wires)}


def of_solver(solver):
    return {"repr": repr(solver).split("device=")[0], "probs": solver.gibbs({"Z": 0.3}).probs()}


def of_sampled(state):
    return {"energy": state.energy, "probs": state.probs(), "params": state.members[3].params}


def of_state(state):
    numbers = {name: getattr(state, name) for name in ("beta", "energy")}
    return numbers | {"probs": state.probs(), "wires": repr(state.wires)}


def of_circuit(state):
    numbers = {"residual": state.residual, "circuit_wires": repr(state.circuit_wires)}
    return of_state(state) | stored.state_numbers(state) | numbers


def of_gibbs_circuit(state):
    return of_circuit(state) | {"heat_capacity": getattr(state, "heat_capacity", None)}


def of_measured(state):
    """Seeded shots repeat only within a release, but the error shows that shots are taken."""
    probs, errors = state.probs(stderr=True)
    rough = {"rough probs": probs, "rough errors": 10 * errors, "energy": state.energy}
    return stored.state_numbers(state) | rough


def of_model(model):
    exact = model.with_solver(vq.Exact())
    theta = np.linspace(-0.4, 0.5, model.n_params)
    inputs = [X] if isinstance(model, vq.ConditionalQBM) else []
    return {"repr": repr(model).split("device=")[0], "probs": exact.probs(theta, *inputs)}


def of_fit(fit):
    return stored.fit_numbers(fit) | {"message": fit.message}


def of_fit_with_errors(fit):
    return of_fit(fit) | {"rough stderr": getattr(fit, "stderr", None)}


def of_data(data):
    return {"loss": stored.model(vq.Exact()).loss(THETA, data), "repr": repr(data)}


def of_error(error):
    return {"repr": repr(error)}


def of_machine(machine):
    return {"scores": machine.score_samples(table()), "theta": machine.fit_.theta}


def of_template(template):
    tape = qp.tape.QuantumScript([template], [qp.probs(template.wires[:2])])
    return {"probs": qp.execute([tape], simulator())[0]}


def stepped():
    optimizer = vq.VarQBMOptimizer(stored.model(vq.Exact()), DATA, 0.2)
    optimizer.step(optimizer.step(np.array(THETA)))
    return optimizer


@qp.qnode(simulator())
def energy(params):
    circuit(params)
    return qp.expval(NAMED)


def stepped_on_a_cost(optimizer):
    optimizer.step(energy, qp.numpy.array([0.3, 0.4]))
    return optimizer


def of_optimizer(optimizer):
    return {"step": np.asarray(optimizer.step(energy, qp.numpy.array([0.5, 0.6])))}


def failure():
    try:
        vq.VarQITE(max_steps=2).gibbs(HAMILTONIAN, 9.0)
    except vq.SolverError as error:
        return error


def resumed_fit():
    """Its solver holds the defaults of the first release."""
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copy(Path(__file__).parent / "fixtures/v1/fit_kernel.checkpoint", folder)
        return stored.TRAININGS["fit_kernel"](checkpoint=path)


def shadow():
    return qp.ClassicalShadow(BITS[1:5, :2].astype(int), np.array([[0, 2], [2, 2], [1, 0], [2, 0]]))


def table():
    return pd.DataFrame(BITS[:, :4], columns=list("abcd"))


ANSATZES = {
    "ansatz": Case(1, lambda: vq.Ansatz(circuit, [0.3, 0.2]), of_ansatz),
    "ansatz_built_in": Case(1, lambda: vq.Ansatz.from_terms(NAMED, 1), of_ansatz),
    "ansatz_grown": Case(
        2,
        lambda: vq.Ansatz.grow(HAMILTONIAN),
        lambda ansatz: of_ansatz(ansatz) | {"infidelity": ansatz.infidelity},
    ),
}
SOLVERS = {
    name: Case(since, build, of_solver)
    for name, since, build in [
        ("exact", 1, lambda: vq.Exact()),
        ("varqite", 1, lambda: vq.VarQITE()),
        ("varqite_shift", 1, lambda: vq.VarQITE(None, 7, "heun", vq.DiagonalShift(1e-3))),
        ("varqite_tikhonov", 1, lambda: vq.VarQITE(regularization=vq.Tikhonov(1e-5), layers=1)),
        ("varqite_lasso", 1, lambda: vq.VarQITE(vq.Ansatz.from_paper("H1"), 5, None, vq.Lasso())),
        ("varqite_device", 1, lambda: vq.VarQITE(device=simulator(), transform=stored.tilt)),
        ("varqite_requested", 2, lambda: vq.VarQITE("compact", infidelity=1e-3)),
        ("lanczos", 6, lambda: vq.Lanczos(seed=2)),
        ("matrix_product", 4, lambda: vq.MatrixProduct(cutoff=1e-8)),
    ]
}
STATES = {
    "state_exact": Case(1, lambda: vq.Exact().gibbs(NAMED, BETA), of_state),
    "state_diagonal": Case(1, lambda: vq.Exact().gibbs({"ZZ": 1.0, "IZ": 0.2}, BETA), of_state),
    "state_kernel": Case(1, lambda: read(gibbs(NAMED, layers=3)), of_gibbs_circuit),
    "state_evolved": Case(
        1, lambda: vq.VarQITE(vq.Ansatz(circuit, [0.3, 0.2])).evolve(NAMED, 1.0), of_circuit
    ),
    "varqrte": Case(6, real_time, lambda solver: of_circuit(solver.evolve(NAMED, 0.1))),
    "state_real_time": Case(6, lambda: real_time().evolve(NAMED, 0.1), of_circuit),
    "state_device": Case(1, lambda: gibbs(device=simulator(), steps=4), of_gibbs_circuit),
    "state_overlap": Case(
        1,
        lambda: gibbs({"Z": 0.5}, **misreading(method="overlap", steps=2, layers=1)),
        of_circuit,
    ),
    "state_mitigated": Case(
        1,
        lambda: gibbs({"Z": 0.5}, **misreading(readout_mitigation=True, steps=2, layers=1)),
        of_circuit,
    ),
    "state_shots": Case(
        1, lambda: stored.sampling(transform=stored.tilt).gibbs({"Z": 0.5}), of_measured
    ),
    "state_more_shots": Case(
        1, lambda: read(stored.sampling().gibbs({"Z": 0.5}).with_shots(4000)), of_measured
    ),
    "state_propagation": Case(2, lambda: read(gibbs(method="propagation")), of_circuit),
    "state_divided": Case(
        3, lambda: read(gibbs(method="kernel", device=simulator(), shots=4000)), of_measured
    ),
    "state_on": Case(
        3,
        lambda: gibbs().on(**misreading(readout_mitigation=True, noise_scales=(1, 3))),
        of_circuit,
    ),
    "state_on_tensors": Case(3, lambda: gibbs().on(qp.device("default.tensor")), of_circuit),
    "state_budgeted": Case(4, lambda: read(gibbs().on(simulator(), max_circuits=90)), of_circuit),
    "state_mps": Case(4, lambda: read(gibbs(method="mps")), of_gibbs_circuit),
    "metts": Case(6, lambda: vq.METTS(32, 0, layers=1), lambda solver: {"repr": repr(solver)}),
    "state_metts": Case(6, lambda: vq.METTS(32, 0).gibbs(NAMED, 0.5), of_sampled),
    "state_lanczos": Case(6, lambda: read(vq.Lanczos().gibbs(NAMED, BETA)), of_state),
    "state_chain": Case(4, lambda: read(vq.MatrixProduct().gibbs(NAMED, BETA)), of_state),
    **{
        f"canonical_{name}": Case(
            5, lambda solver=solver: read(solver().gibbs(HOPPING, BETA, particles=1)), of_state
        )
        for name, solver in {
            "exact": lambda: vq.Exact(),
            "chain": lambda: vq.MatrixProduct(),
            "kernel": lambda: vq.VarQITE(),
            "mps": lambda: vq.VarQITE(method="mps"),
        }.items()
    },
    "canonical_on": Case(
        5,
        lambda: read(
            vq.VarQITE()
            .gibbs(HOPPING, BETA, particles=1)
            .on(simulator(), 8000, check_counts=True, seed=0)
        ),
        of_measured,
    ),
    "trajectory": Case(1, lambda: gibbs(steps=3).trajectory, asdict),
}
DATA_SETS = {
    "moments": Case(2, lambda: vq.Moments(MEANS), of_data),
    "moments_with_errors": Case(3, lambda: vq.Moments(MEANS, 0.01), of_data),
    "moments_of_a_run": Case(
        5,
        lambda: vq.Snapshots(
            BITS[:, 2:4], [[2, 2], [0, 2]] * 30, beta=0.5, fixed={"ZI": 0.3}
        ).moments(TERMS),
        of_data,
    ),
    "snapshots": Case(4, lambda: vq.Snapshots(BITS[:, :2], "XZ", (0.01, 0.05)), of_data),
    "snapshots_tilted": Case(
        4,
        lambda: vq.Snapshots(
            pd.DataFrame(BITS[:, :2], columns=["p", "q"]),
            [[0.6, 0.0, 0.8], [0.0, 1.0, 0.0]],
            [(0.02, 0.03), (0.1, 0.0)],
        ),
        of_data,
    ),
    "snapshots_counted": Case(4, lambda: vq.Snapshots(COUNTS), of_data),
    "snapshots_of_a_shadow": Case(5, lambda: vq.Snapshots(shadow(), beta=0.5), of_data),
}
MODELS = {
    "qbm": Case(1, lambda: vq.QBM.ising(2, hidden=1, beta=0.8), of_model),
    "qbm_named": Case(
        1, lambda: vq.QBM(NAMED, ["b"], 2.0, stored.sampling(), fixed=0.2 * qp.Z("a")), of_model
    ),
    "conditional": Case(1, lambda: vq.ConditionalQBM(stored.model(), 2, intercept=True), of_model),
    "conditional_function": Case(
        1, lambda: vq.ConditionalQBM(stored.model(), 2, function=squares, n_params=4), of_model
    ),
    "fit": Case(1, lambda: stored.model().fit(COUNTS, seed=0), of_fit_with_errors),
    "fit_resumed": Case(2, resumed_fit, of_fit),
    "fit_moments": Case(
        3, lambda: stored.model(vq.Exact()).fit(vq.Moments(MEANS, 0.01), seed=0), of_fit_with_errors
    ),
    "fit_canonical": Case(6, stored.canonical_fit, of_fit_with_errors),
    "fit_snapshots": Case(4, lambda: stored.snapshots_fit(vq.MatrixProduct()), of_fit_with_errors),
    "fit_joint": Case(5, stored.joint_fit, of_fit_with_errors),
    "classifier": Case(
        1,
        lambda: stored.classifier(vq.VarQITE(layers=1)).fit(X, Y),
        lambda classifier: {"probs": classifier.predict_proba(X), "repr": repr(classifier)},
    ),
    "classifier_unfitted": Case(1, lambda: vq.QBMClassifier(hidden=2), of_error),
    "machine": Case(3, lambda: stored.machine().fit(table()), of_machine),
    "machine_unfitted": Case(3, stored.machine, of_error),
    "template": Case(1, lambda: vq.VarQBM(np.array(THETA), stored.model(), range(4)), of_template),
}
OTHERS = {
    "optimizer_of_a_model": Case(1, stepped, lambda own: {"step": own.step(np.array(THETA))}),
    "optimizer_of_a_cost": Case(5, lambda: stepped_on_a_cost(vq.VarQBMOptimizer()), of_optimizer),
    "optimizer_of_a_qnode": Case(
        5, lambda: stepped_on_a_cost(vq.VarQITEOptimizer(0.1, steps=2)), of_optimizer
    ),
    "resources": Case(
        1,
        lambda: stored.sampling().resources({"Z": 0.5}),
        lambda own: {"circuits": own.circuits, "twice": (own + own).shots},
    ),
    "status": Case(3, lambda: vq.Status.MAX_ITER, of_error),
    "run_report": Case(5, lambda: stored.joint_fit().runs[1], lambda own: own._asdict()),
    "failure": Case(3, failure, lambda error: of_error(error) | of_state(error.state)),
    **{
        name: Case(since, lambda name=name: getattr(vq, name)("The cause."), of_error)
        for since, names in [
            (1, "AccuracyWarning VarQBMWarning BudgetError FileFormatError SolverError"),
            (3, "VarQBMError"),
        ]
        for name in names.split()
    },
}
CASES = ANSATZES | SOLVERS | STATES | DATA_SETS | MODELS | OTHERS


def write(folder):
    version, record = int(folder.parent.name[1:]), folder / "numbers.json"
    folder.mkdir(parents=True, exist_ok=True)
    numbers = json.loads(record.read_text()) if record.exists() else {}
    for name, case in CASES.items():
        path = folder / f"{name}.pickle"
        if case.since > version or path.exists():
            continue
        thing = case.build()
        try:
            data = pickle.dumps(thing)
        except (TypeError, AttributeError, pickle.PicklingError) as error:
            print(f"This release cannot pickle {name}: {error}")
            continue
        numbers[name] = case.numbers(thing)
        path.write_bytes(data)
        record.write_text(json.dumps(numbers, default=lambda own: own.tolist()) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    import pickled  # Pickles must name its functions by this module, and not by __main__.

    pickled.write(Path(sys.argv[1]))
