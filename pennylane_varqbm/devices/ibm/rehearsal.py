"""Make fake backends quick.

The local service copies a backend for every job, and the copy builds the noise model of the whole
chip. While a job runs, the backend gets a model of the qubits in use instead, and is not copied.
Many qubits are simulated by ``wide_rehearsal``.
"""

import contextlib
import functools
import weakref
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from . import wide_rehearsal

_WIDEST = 14  # Qubits that Aer simulates under the backend's own noise model.
_MODELS: Any = weakref.WeakKeyDictionary()


class _Part(BackendV2):
    """Some qubits of a backend, under their own numbers. It only lends Aer its target."""

    target = max_circuits = run = None

    def __init__(self, full: Target, qubits: frozenset[int]) -> None:
        super().__init__()
        self.target = Target("", full.num_qubits, full.dt, qubit_properties=full.qubit_properties)
        for name in full.operation_names:
            own = {at: known for at, known in full[name].items() if at and qubits.issuperset(at)}
            if own:
                self.target.add_instruction(full.operation_from_name(name), own, name=name)

    @classmethod
    def _default_options(cls) -> Options:
        return Options()


def noise_model(backend: Any, qubits: tuple[int, ...]) -> Any:
    """The errors of a fake backend on these qubits. The model is built once."""
    from qiskit_aer.noise import NoiseModel

    models = _MODELS.setdefault(backend, {})
    if (key := frozenset(qubits)) not in models:
        models[key] = NoiseModel.from_backend(_Part(backend.target, key))
    return models[key]


@contextlib.contextmanager
def with_local_noise(backend: Any, qubits: tuple[int, ...]) -> Iterator[None]:
    """Change a fake backend for one job. A noise model that the user has set stays."""
    if not isinstance(backend, FakeBackendV2):
        yield
        return
    from qiskit_aer import AerSimulator

    simulator, model = backend.sim, backend.options.noise_model
    if is_wide := len(qubits) > _WIDEST and model is None:
        backend.run = functools.partial(_run_wide, backend)
    elif simulator is None:
        backend.sim = AerSimulator()
        backend.set_options(noise_model=model or noise_model(backend, qubits))
    backend.__deepcopy__ = lambda memo: backend
    try:
        yield
    finally:
        del backend.__deepcopy__
        if is_wide:
            del backend.run
        backend.sim = simulator
        backend.set_options(noise_model=model)


def _run_wide(
    backend: Any, circuits: list[Any], shots: int, seed_simulator: int | None = None, **_: Any
) -> Any:
    """As ``backend.run``, as far as the local Sampler uses it."""
    rng, results = np.random.default_rng(seed_simulator), []
    for circuit in circuits:
        bits = wide_rehearsal.sampled_bits(circuit, backend.target, shots, rng)
        rows = np.packbits(bits, axis=1, bitorder="little")[:, ::-1]
        memory = [f"0x{row.tobytes().hex()}" for row in rows]
        results.append({"shots": shots, "success": True, "data": {"memory": memory}})
    result = Result.from_dict({"backend_name": backend.name, "success": True, "results": results})
    return SimpleNamespace(result=lambda: result)
