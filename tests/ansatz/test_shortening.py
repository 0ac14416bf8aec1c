"""The compiler for circuits that are sent or exported, and the family that is made for it."""

import numpy as np
import pennylane as qp
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.ansatz.families import FAMILIES
from pennylane_varqbm.ansatz.program import two_qubit_gates
from pennylane_varqbm.ansatz.shortening import light_cone, shortened
from problems import heisenberg, ising, random_two_local

MIXED = {"XYZ": 0.3, "IZY": -0.4, "YII": 0.2, "ZIX": 0.5}
PROBLEMS = [ising(4), heisenberg(3), MIXED, *(random_two_local(3, 6, seed) for seed in range(3))]


def amplitudes(gates, params, width):
    operations = [gate.operation(params, range(width)) for gate in gates]
    tape = qp.tape.QuantumScript(operations, [qp.state()])
    return qp.execute([tape], qp.device("default.qubit", wires=width))[0]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("problem", range(len(PROBLEMS)))
def test_the_state_is_unchanged_at_any_angles(family, problem):
    program = FAMILIES[family].build(tuple(PROBLEMS[problem]), 2)
    params = np.random.default_rng(problem).uniform(-3, 3, program.n_params)
    short = shortened(program.gates)
    before, after = (amplitudes(gates, params, program.width) for gates in (program.gates, short))
    assert abs(np.vdot(before, after)) == pytest.approx(1)
    assert two_qubit_gates(short) <= two_qubit_gates(program.gates)

    cone = amplitudes(light_cone(short, [0]), params, program.width)
    first, second = (qp.math.reduce_statevector(state, [0]) for state in (before, cone))
    assert first == pytest.approx(second)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gains(family):
    gates = FAMILIES[family].build(tuple(ising(6)), 1).gates
    assert two_qubit_gates(shortened(gates)) < two_qubit_gates(gates)


@tolerate_poor
def test_the_export_is_short_and_makes_the_state():
    state = vq.VarQITE("shallow", layers=1).gibbs(ising(4), 0.7)
    circuit = qasm2.loads(state.to_openqasm())
    vector = Statevector(circuit).reverse_qargs().data.reshape(16, 16)
    assert vector @ vector.conj().T == pytest.approx(state.density_matrix())
    assert circuit.num_nonlocal_gates() < len(reference.cnots(state))


@tolerate_poor
def test_the_shallow_family_follows_any_hamiltonian_and_is_saved_by_name(tmp_path):
    solver = vq.VarQITE("shallow", layers=3)
    assert reference.circuit_fidelity(solver.gibbs(MIXED), MIXED, 1) > 0.99
    fit = vq.QBM(["ZZ", "XI"], solver=solver).fit([0.4, 0.1, 0.1, 0.4], seed=0, max_iter=2)
    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert back.model.solver.ansatz == "shallow"
    assert (back.model.probs(back.theta) == fit.model.probs(fit.theta)).all()
