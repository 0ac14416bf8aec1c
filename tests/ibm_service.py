"""IBM's real service, backend, Sampler and job classes, over a client in memory.

The client runs each circuit without noise and rounds its probabilities to counts, so that a result
does not depend on the qubits. With a ``path`` it outlives its process, as a service does.
"""

import functools
import json
import os
import pickle
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pennylane as qp
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

PAGE = "<html>Please wait.</html>"
ENDINGS = {
    None: {"status": "Completed"},
    "failed": {"status": "Failed", "reason": "The fridge warmed up.", "reason_code": 1517},
    "cancelled": {"status": "Cancelled"},
    "capped": {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305},
}


def outage():
    return RequestsApiError("503 Server Error", 503)


class Client:
    """``faults`` says what happens to the submission of each number, counted from 0."""

    _instance, garbled_polls, garbled_results = "instance", 0, 0
    misread = (0.0,) * 156  # For each qubit, the chance that its 1 is read as 0.

    def __init__(self, faults=(), kind=FakeManilaV2, path=None):
        files = kind.conf_filename, kind.props_filename
        self.config, self.properties = (
            json.loads(Path(kind.dirname, f).read_text()) for f in files
        )
        self.faults, self.path, self.jobs, self.asked, self.down = dict(faults), path, [], 0, 0
        if path and path.exists():
            self.jobs, self.asked, self.properties = pickle.loads(path.read_bytes())

    @property
    def succeeded(self):
        return [job for job in self.jobs if job.ending is None]

    def backend_configuration(self, *_, **__):
        return json.loads(json.dumps(self.config))

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(self.properties))

    def backend_status(self, name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **state}

    def break_qubit(self, qubit):
        date = self.properties["last_update_date"]
        entry = {"date": date, "name": "operational", "unit": "", "value": 0}
        self.properties["qubits"][qubit].append(entry)

    def program_run(self, params, job_tags, backend_name, **_):
        fault, self.asked = self.faults.get(self.asked), self.asked + 1
        if fault in ("unreachable", "forbidden"):
            raise outage() if fault == "unreachable" else RequestsApiError("Forbidden", 403)
        if fault == "unauthorized":
            raise IBMNotAuthorizedError("401 Client Error")
        pubs = params["pubs"]
        job = SimpleNamespace(
            id=f"job{len(self.jobs)}",
            tags=job_tags,
            ending=fault if fault in ENDINGS else None,
            waits=3 * (fault == "queued"),
            body=""
            if fault == "empty"
            else json.dumps(results(pubs, self.misread), cls=RuntimeEncoder),
            qubits={p.circuit.find_bit(q).index for p in pubs for s in p.circuit for q in s.qubits},
            gates=[pub.circuit.num_nonlocal_gates() for pub in pubs],
            sizes=[(pub.size, pub.shots) for pub in pubs],
        )
        self.jobs.append(job)
        if fault == "recalibrated" and not any(
            q[-1]["value"] == 0 for q in self.properties["qubits"]
        ):
            self.break_qubit(min(job.qubits) if min(job.qubits) < 2 else max(job.qubits))
        if self.path:
            self.path.write_bytes(pickle.dumps((self.jobs, self.asked, self.properties)))
        self.down = {"outage": 4, "long outage": 1000}.get(fault, 0)
        if fault == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "lost reply":
            raise outage()
        return {"id": job.id, "backend": backend_name}

    def job_get(self, job_id, **_):
        if self.down:
            self.down -= 1
            raise outage()
        if self.garbled_polls:
            self.garbled_polls -= 1
            json.loads(PAGE)
        for job in (job for job in self.jobs if job.id == job_id):
            job.waits -= 1
            state = {"status": "Queued"} if job.waits >= 0 else ENDINGS[job.ending]
            return {"id": job.id, "program": {"id": "sampler"}, "state": state}
        raise RequestsApiError("Not found", 404)

    def jobs_get(self, job_tags, **_):
        found = [self.job_get(job.id) for job in self.jobs if set(job_tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        if self.garbled_results:
            self.garbled_results -= 1
            return PAGE
        return next(job.body for job in self.jobs if job.id == job_id)

    def create_session(self, *_, **__):
        return {"id": "session"}

    def close_session(self, _):
        pass


def results(pubs, misread):
    found = []
    for pub in pubs:
        circuit, rows = pub.circuit, []
        reads = [(s.clbits[0], s.qubits[0]) for s in circuit.data if s.name == "measure"]
        qubits = [circuit.find_bit(dict(reads)[bit]).index for bit in circuit.clbits]
        for bound in np.ravel(pub.parameter_values.bind_all(circuit)):
            probs = Statevector(bound.remove_final_measurements(False)).probabilities(qubits)
            errors = ([[1, misread[q]], [0, 1 - misread[q]]] for q in qubits[::-1])
            probs = functools.reduce(np.kron, errors) @ probs
            rows.append(np.searchsorted(probs.cumsum(), (np.arange(pub.shots) + 0.37) / pub.shots))
        array = np.array(rows, np.uint8).reshape(*pub.shape, pub.shots, 1)
        found.append(SamplerPubResult(DataBin(c=BitArray(array, len(qubits)), shape=pub.shape)))
    return PrimitiveResult(found, {"version": 2})


class Service(QiskitRuntimeService):
    """Only the login is left out."""

    channel = "ibm_quantum_platform"

    def __init__(self, client):
        self._active_api_client, self._backend_configs = client, {}
        self._api_clients = {"instance": client}

    def usage(self):
        return {}

    def backend(self, name="chip", **_):
        return self._create_backend_obj(name, "instance", False)


def device_of(client, **options):
    backend = Service(client).backend()
    return qp.device("qiskit.remote", wires=backend.num_qubits, backend=backend, **options)
