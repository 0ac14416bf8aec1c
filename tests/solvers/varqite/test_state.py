"""What a variational state offers beside its readings."""

import pennylane as qp
import pytest
from qiskit import qasm2

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor


@tolerate_poor
def test_more_shots_measure_anew():
    device = qp.device("default.qubit")
    state = vq.VarQITE(device=device, shots=100, seed=0).gibbs({"Z": 1.0})
    wanted = reference.circuit_means(state, ["Z"])[0]
    with qp.Tracker(device) as tracker:
        assert state.with_shots(10**6).energy == pytest.approx(wanted, abs=3e-3)
    assert tracker.totals["shots"] == 10**6


@tolerate_poor
def test_openqasm_writes_its_reals_with_a_point():
    ansatz = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.RZ(1e-5, 0), qp.S(0), qp.RX(-2e22, 0)), [1.0])
    circuit = qasm2.loads(vq.VarQITE(ansatz).evolve(qp.Z(0), 0).to_openqasm(), strict=True)
    assert [p for step in circuit.data for p in step.params] == [1.0, 1e-5, -2e22]
