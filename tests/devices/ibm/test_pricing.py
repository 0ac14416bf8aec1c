"""Jobs stay within IBM's limits."""

import pennylane as qp
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from pennylane_varqbm.devices.ibm import pricing


@pytest.fixture
def device():
    return qp.device("qiskit.remote", wires=2, backend=FakeManilaV2())


def test_the_instructions_are_those_of_the_busiest_qubit():
    circuit = QuantumCircuit(2)
    circuit.rz(0.1, 0)
    circuit.sx(1)
    circuit.cz(0, 1)
    circuit.measure_all()
    assert pricing.instructions(circuit) == 50 + 2 + 5 + 10


@pytest.mark.parametrize("load", [pricing.Load(0, 10**7, 10), pricing.Load(0, 10, 2 * 10**6)])
def test_deep_circuits_fill_a_job_before_their_shots_do(device, load):
    assert [*map(len, pricing.pack(device, [load] * 5, [100] * 5))] == [2, 2, 1]


def test_a_circuit_that_no_job_holds_is_refused(device):
    with pytest.raises(MemoryError, match="shallower"):
        pricing.pack(device, [pricing.Load(0, 10, 6 * 10**6)], [100])
