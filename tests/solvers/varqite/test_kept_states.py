"""What is kept of a finished state: its readings in a checkpoint, its file, and its export."""

import json

import numpy as np
import pennylane as qp
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import pennylane_varqbm as vq
from marks import tolerate_poor
from pennylane_varqbm.ansatz.families import FAMILIES
from problems import H2, ising, random_two_local, user_ansatz

READINGS = [
    lambda run: run.energy,
    lambda run: run.expval(qp.X(0)),
    lambda run: run.probs(),
    lambda run: run.with_shots(50).probs([1]),
    lambda run: run.at(1).energy,
    lambda run: run.sample(20),
    lambda run: run.sample(20),
    lambda run: run.sample(20, seed=1),
]


@pytest.mark.parametrize("shots", [None, 500])
@pytest.mark.parametrize("by_solver", [False, True])
def test_a_repeated_reading_is_not_bought_again(by_solver, shots, tmp_path):
    device, path = qp.device("default.qubit"), tmp_path / "run"

    def readings():
        if by_solver:
            run = vq.VarQITE("shallow", method="kernel", device=device, shots=shots).gibbs(
                H2, checkpoint=path
            )
        else:
            run = vq.VarQITE("shallow").gibbs(H2).on(device, shots, checkpoint=path)
        return [read(run) for read in READINGS]

    first = readings()
    assert (first[5] != first[6]).any()
    with qp.Tracker(device) as tracker:
        assert all(map(np.array_equal, first, readings()))
    assert not tracker.totals
    with pytest.raises(vq.FileFormatError, match="different problem"):
        vq.VarQITE("shallow").gibbs(H2).on(device, shots, checkpoint=path, noise_scales=(1, 3))


def test_a_budget_covers_all_readings_together():
    device = qp.device("default.qubit")
    solver = vq.VarQITE("shallow", method="kernel", device=device, shots=500, max_circuits=3)
    assert solver.resources(H2).circuits == 2
    runs = solver.gibbs(H2), vq.VarQITE("shallow").gibbs(H2).on(device, 500, max_circuits=3)
    for run in (*runs, vq.QBM(list(H2), solver=solver).state([*H2.values()])):
        with qp.Tracker(device) as tracker:
            assert run.energy < 0
            with pytest.raises(vq.BudgetError, match="earlier ones took 2, and max_circuits is 3"):
                run.density_matrix()
            run.sample(3)
            with pytest.raises(vq.BudgetError):
                run.with_shots(10).probs()
        assert tracker.totals["executions"] == 3
    with pytest.raises(ValueError, match="Use max_circuits"):
        runs[0].on(device, max_qpu_seconds=1)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda: vq.VarQITE().gibbs(qp.Z("a") @ qp.X([("b", 1)]) + 0.3 * qp.Y("a")),
        lambda: vq.VarQITE(method="mps").gibbs(ising(14), 0.3),
        lambda: vq.VarQITE("shallow", method="propagation", cutoff=1e-5).gibbs(ising(14), 0.3),
        lambda: vq.VarQITE(user_ansatz(), regularization=vq.Tikhonov(1e-4)).evolve(H2, 0.2),
    ],
)
@tolerate_poor
def test_a_saved_state_comes_back_whole(prepare, tmp_path):
    (state := prepare()).save(path := tmp_path / "state.json")
    loaded = vq.load(path)
    assert (loaded.wires, loaded.beta, loaded.ansatz) == (state.wires, state.beta, state.ansatz)
    assert loaded.to_openqasm() == state.to_openqasm()
    assert (loaded.energy, loaded.at(1).energy) == (state.energy, state.at(1).energy)
    assert loaded.correlations("XZ") == pytest.approx(state.correlations("XZ"))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


def test_a_file_holds_no_device(tmp_path):
    device, path = qp.device("default.qubit"), tmp_path / "state.json"
    state = vq.VarQITE("compact", device=device, shots=4000, seed=0).gibbs(H2)
    state.save(path)
    with pytest.warns(vq.VarQBMWarning, match=r"measured on default\.qubit.*state\.on"):
        assert vq.load(path).energy == pytest.approx(state.on(device).energy)
    with qp.Tracker(device) as tracker:
        vq.load(path, device=device).probs()
    assert tracker.totals["shots"] == 4000
    document = json.loads(path.read_text())
    document["content"]["coeffs"][0] = 2
    path.write_text(json.dumps(document))
    with pytest.raises(vq.FileFormatError, match="damaged"):
        vq.load(path)
    with pytest.raises(AttributeError, match="no circuit"):
        vq.Exact().gibbs(H2).save(path)


@tolerate_poor
@pytest.mark.parametrize("family", FAMILIES)
def test_every_export_is_standard_openqasm(family):
    solver, device = (
        vq.VarQITE(family, steps=1, layers=1, method="propagation"),
        qp.device("lightning.qubit"),
    )
    for seed in range(50):
        state = solver.gibbs(random_two_local(2 + seed % 2, 3, seed), 0.5)
        found = Statevector(qasm2.loads(state.to_openqasm(), strict=True)).reverse_qargs().data

        def circuit(state=state):
            state.circuit()
            return qp.density_matrix(state.circuit_wires)

        assert (found.conj() @ qp.QNode(circuit, device)() @ found).real == pytest.approx(1)
