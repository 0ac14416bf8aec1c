import functools
import subprocess
import sys

import joblib
import numpy as np
import pennylane as qp
import pytest
from distributed import Client, LocalCluster
from sklearn.datasets import make_blobs

import pennylane_varqbm as vq
from marks import tolerate_poor
from problems import BELL, H2, split

pytestmark = pytest.mark.slow
X, Y = make_blobs(70, centers=2, random_state=0)


def results(n_jobs):
    """Batches of inputs, restarts, and finite differences under seeded shot noise."""
    terms, theta = split(H2)
    device = qp.device("default.qubit")
    noisy = vq.VarQITE(device=device, shots=2000, seed=0, gradient="finite-diff", n_jobs=n_jobs)
    return [
        vq.QBMClassifier(max_iter=3, n_jobs=n_jobs, random_state=0).fit(X, Y).predict_proba(X),
        vq.QBM(terms).fit(BELL, max_iter=3, seed=0, restarts=3, n_jobs=n_jobs).histories,
        vq.QBM(terms, solver=noisy).loss_and_grad(theta, BELL)[1],
    ]


@pytest.fixture(scope="module")
def serial():
    return results(1)


def test_processes_give_the_serial_result(serial):
    for found, wanted in zip(results(2), serial, strict=True):
        assert np.allclose(found, wanted, rtol=0, atol=1e-10)


def test_a_dask_cluster_gives_the_serial_result(serial):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = results(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 3
    for part, wanted in zip(found, serial, strict=True):
        assert np.allclose(part, wanted, rtol=0, atol=1e-10)


@tolerate_poor
@pytest.mark.parametrize("noisy", [False, True])
def test_threads_that_share_a_device_give_the_serial_result(noisy, request):
    request.addfinalizer(functools.partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1e-5)
    noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda op, **_: qp.RX(0.1, op.wires[1])})
    transform = functools.partial(qp.add_noise, noise_model=noise) if noisy else None
    settings = {"shots": 2000, "seed": 0, "gradient": "finite-diff", "transform": transform}
    solver = vq.VarQITE(
        vq.Ansatz.from_paper("H2"), 1, device=qp.device("default.qubit"), **settings
    )
    terms, theta = split(H2)
    model = vq.QBM(terms, solver=solver)
    serial = model.loss_and_grad(theta, BELL)[1]
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert (model.loss_and_grad(theta, BELL)[1] == serial).all()


COMPILE_IN_THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import pennylane as qp
import pennylane_varqbm as vq

def energy(_):
    ansatz = vq.Ansatz(lambda p: [qp.RY(x, k % 3) for k, x in enumerate(p)], [0.1] * 12)
    return vq.VarQITE(ansatz, 2).evolve({"ZZX": 1.0}, time=0.01).energy

serial = energy(0)
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(2) as pool:
    assert list(pool.map(energy, range(32))) == [serial] * 32
"""


def test_threads_that_compile_an_ansatz_give_the_serial_result():
    # A race here can leave PennyLane's own lock held for good, so it gets a process of its own.
    subprocess.run([sys.executable, "-c", COMPILE_IN_THREADS], check=True, timeout=600)
