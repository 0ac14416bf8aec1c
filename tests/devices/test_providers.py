"""Devices other than IBM's. Braket's plugin runs on its local simulator."""

import importlib.metadata
import warnings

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


def test_program_sets_keep_to_their_total_shots_and_the_least_shots(monkeypatch):
    device, sent = qp.device("braket.local.qubit", wires=2), []
    device._max_program_set_executables = 100  # noqa: SLF001
    monkeypatch.setattr(
        qp, "execute", lambda tapes, *_, **__: sent.append(tapes) or [[1.0, 0]] * len(tapes)
    )
    state = vq.VarQITE("compact").gibbs({"Z": 1.0, "X": 0.5, "Y": 0.2})
    run = state.on(device, 90_000)  # The simulator allows 200,000 in a set.
    run.expval(state.hamiltonian)
    assert [len(tapes) for tapes in sent] == [2, 1]
    assert run.resources().jobs == 2
    properties = device._device.properties  # noqa: SLF001
    properties.service.shotsRange = (100, 700)
    monkeypatch.setattr(type(device._device), "properties", properties)  # noqa: SLF001
    with pytest.raises(ValueError, match="from 100 to 700 shots"):
        state.on(device, 10).resources()


def test_a_provider_that_may_recompile_is_warned_of(monkeypatch):
    device, state = qp.device("braket.local.qubit", wires=2), vq.VarQITE("compact").gibbs(qp.Z(0))
    options = {"shots": 100, "readout_mitigation": True, "noise_scales": (1, 3)}
    monkeypatch.setattr(type(device), "short_name", "braket.aws.qubit")
    with pytest.warns(vq.AccuracyWarning) as caught:
        state.on(device, **options)
    assert ["verbatim=True" in str(each.message) for each in caught] == [True, False]
    device._verbatim = True  # noqa: SLF001
    with warnings.catch_warnings(action="error"):
        state.on(device, **options)
