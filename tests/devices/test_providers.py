"""Devices other than IBM's. Braket's plugin runs on its local simulator."""

import importlib.metadata

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
from marks import tolerate_poor

pytestmark = [tolerate_poor, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.fixture
def tasks(monkeypatch):
    """The circuit and the shots of each task that Braket's simulator is given."""
    simulator, seen = pytest.importorskip("braket.devices").LocalSimulator, []
    run = simulator.run

    def spy(self, circuit, shots, **options):
        seen.append((circuit, shots))
        return run(self, circuit, shots=shots, **options)

    monkeypatch.setattr(simulator, "run", spy)
    return seen


def test_predicted_tasks_are_those_that_run_and_none_passes_the_limit(tasks, monkeypatch):
    device = qp.device("braket.local.qubit", wires=3)
    properties = device._device.properties  # noqa: SLF001
    properties.service.shotsRange = (0, 700)
    monkeypatch.setattr(type(device._device), "properties", properties)  # noqa: SLF001
    solver = vq.VarQITE("compact", 2, device=device, shots=200, readout_mitigation=True)
    model = vq.QBM(["Z"], solver=solver)
    predicted = model.resources(gradient=True)
    gradient = model.loss_and_grad([0.3], [0.5, 0.5])[1]
    assert (predicted.jobs, predicted.shots) == (len(tasks), sum(shots for _, shots in tasks))
    assert all(circuit.instructions and shots <= 700 for circuit, shots in tasks)
    assert max(shots for _, shots in tasks) > 600  # The gradient's circuits were split.
    assert gradient == pytest.approx([np.tanh(0.3)], abs=0.2)


def test_a_plugin_that_reads_the_wrong_wires_is_refused(tasks, monkeypatch):
    device = qp.device("braket.local.qubit", wires=3)
    device._max_program_set_executables = 100  # noqa: SLF001
    assert vq.VarQITE("compact", 2, device=device, shots=10).resources(qp.Z(0)).jobs == 3
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "1.34.2")
    with pytest.raises(ValueError, match=r"wrong wires.*pip install"):
        vq.VarQITE(device=device, shots=10)


def test_an_unknown_provider_says_so():
    class Elsewhere(qp.devices.ReferenceQubit):
        name = "elsewhere.qubit"

    with pytest.warns(vq.VarQBMWarning, match="not known here"):
        cost = vq.VarQITE("compact", device=Elsewhere(), shots=10).resources(qp.Z(0))
    assert cost.jobs == cost.circuits


def test_finished_batches_are_kept_on_any_device(tmp_path):
    class Breaking(qp.devices.DefaultQubit):
        batches = 0

        def execute(self, *arguments, **options):
            Breaking.batches += 1
            if Breaking.batches == 3:
                raise ConnectionError
            return super().execute(*arguments, **options)

    def fit(device, path):
        solver = vq.VarQITE("compact", 2, device=device, shots=200, seed=0)
        return vq.QBM(["Z"], solver=solver).fit([0.2, 0.8], "adam", 1, 0, checkpoint=path)

    with pytest.raises(ConnectionError):
        fit(Breaking(), tmp_path / "run")
    resumed = fit(Breaking(), tmp_path / "run")
    assert Breaking.batches == resumed.resources.jobs + 1
    assert (resumed.theta == fit(Breaking(), None).theta).all()
