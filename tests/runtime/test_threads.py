"""Work on several cores gives the numbers of work on one."""

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import make_blobs

import pennylane_varqbm as vq
from marks import slow
from pennylane_varqbm._runtime import threads
from pennylane_varqbm.backends.kernel import backend, gram
from problems import COMPLEX, ising, random_two_local, user_ansatz


@pytest.mark.parametrize(
    ("settings", "hamiltonian"),
    [({}, ising(6)), ({"ansatz": user_ansatz()}, COMPLEX), ({"method": "propagation"}, ising(6))],
)
def test_the_number_of_threads_changes_nothing(monkeypatch, settings, hamiltonian):
    solver, found = vq.VarQITE(**settings), []
    params = np.random.default_rng(0).normal(0, 0.1, solver.mclachlan(hamiltonian)[1].size)
    plain = np.column_stack(solver.mclachlan(hamiltonian, params))
    monkeypatch.setattr(gram, "_SHARED_BYTES", 0)
    monkeypatch.setattr(backend, "_BLAS_BYTES", 0)
    for count in (1, 3):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        found.append(np.column_stack(solver.mclachlan(hamiltonian, params)))
    assert (found[0] == found[1]).all()
    assert np.allclose(found[0], plain, rtol=0, atol=1e-13)


@pytest.mark.parametrize("ansatz", ["compact", None])
def test_a_block_that_is_reordered_and_tiled_gives_the_devices_numbers(ansatz):
    hamiltonian, rng = random_two_local(6, 14, 0), np.random.default_rng(0)
    solver = vq.VarQITE(ansatz, layers=2)
    params = rng.normal(0, 0.3, solver.mclachlan(hamiltonian)[1].size)
    device = vq.VarQITE(ansatz, layers=2, device=qp.device("lightning.qubit"))
    ours, theirs = (np.column_stack(s.mclachlan(hamiltonian, params)) for s in (solver, device))
    assert np.allclose(ours, theirs, rtol=0, atol=1e-12)


def test_an_error_in_a_helper_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: 3)
    with threads.team() as size:
        assert (size, threads.share(abs, range(-9, 0))) == (3, list(range(9, 0, -1)))
        with pytest.raises(ZeroDivisionError):
            threads.share(lambda x: 1 / x, range(-9, 9))


def test_the_users_limit_holds(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.available() == 1


@slow
def test_many_rows_reach_the_minimum_in_few_passes(monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "available", lambda: 2)
    X, y = make_blobs(1600, centers=2, cluster_std=2.0, random_state=0)
    ours = vq.QBMClassifier(random_state=0).fit(X, y, checkpoint=tmp_path / "run")
    exact = vq.QBMClassifier(vq.Exact(), optimizer="l-bfgs-b", random_state=0).fit(X, y)
    assert ours.n_iter_ < 10
    assert ours.fit_.loss < exact.fit_.loss + 0.005
    again = vq.QBMClassifier(random_state=0).fit(X, y, checkpoint=tmp_path / "run")
    assert (again.fit_.theta == ours.fit_.theta).all()
