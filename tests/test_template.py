import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import H2, split

TERMS, THETA = split(H2)
MODEL = vq.QBM(TERMS, visible=[0])


@pytest.mark.parametrize("wires", [range(4), ["d", 0, "a", 9], None])
def test_it_is_a_valid_operation(wires):
    qp.ops.functions.assert_valid(vq.VarQBM(qp.numpy.array(THETA), MODEL, wires=wires))
    assert vq.VarQBM.shape(MODEL) == THETA.shape


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_it_prepares_draws_and_broadcasts(device):
    @qp.qnode(qp.device(device))
    def circuit(theta):
        vq.VarQBM(theta, MODEL, wires=range(4))
        return qp.probs(wires=[0, 1])

    assert np.allclose(circuit(THETA), reference.gibbs(H2).diagonal(), atol=2e-3)
    assert np.allclose(circuit(np.array([THETA, 0 * THETA])), [circuit(THETA), [0.25] * 4])
    assert "VarQBM" in qp.draw(circuit)(THETA)
    assert "RYZX" in qp.draw(circuit, level="device")(THETA) or device == "lightning.qubit"


def test_the_solvers_device_runs_the_evolution():
    solver = vq.VarQITE(steps=20, device=qp.device("default.qubit"), method="hadamard")
    model = vq.QBM(["Z"], solver=solver)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.Z(0))

    with qp.Tracker(solver.device) as tracker:
        assert circuit([0.5]) == pytest.approx(-np.tanh(0.5), abs=5e-3)
    assert tracker.totals["executions"] == solver.resources(qp.Z(0)).circuits
    assert qp.grad(circuit)(qp.numpy.array([0.5])) == pytest.approx(-(np.cosh(0.5) ** -2), abs=0.01)


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="takes 4 wires"):
        vq.VarQBM(THETA, MODEL, wires=[0, 1])
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        vq.VarQBM([1.0], MODEL)
    with pytest.raises(ValueError, match="with_solver"):
        vq.VarQBM(THETA, MODEL.with_solver(vq.Exact()))
