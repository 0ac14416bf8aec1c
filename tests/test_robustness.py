"""Ordinary circumstances that must not crash: other tools' objects, limits, signals, full disks."""

import errno
import gc
import json
import os
import resource
import signal
import subprocess
import sys
import threading

import numba
import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from qiskit.quantum_info import SparsePauliOp

import pennylane_varqbm as vq
from marks import slow, tolerate_poor
from pennylane_varqbm._runtime import memory
from pennylane_varqbm.backends.kernel import sweeps
from pennylane_varqbm.learning.training import forecast
from problems import H2, ising

DATA = [0.1, 0.2, 0.3, 0.4]
QubitOperator = type(
    "QubitOperator", (), {"__module__": "openfermion.ops.operators.qubit_operator"}
)


@pytest.mark.parametrize(
    ("operator", "converter"),
    [
        (qp.FermiC(0) * qp.FermiA(0), "jordan_wigner"),
        (SparsePauliOp("ZX"), "from_qiskit_op"),
        (QubitOperator(), "from_openfermion"),
    ],
)
def test_operators_of_other_kinds_name_their_converter(operator, converter):
    for call in (vq.Exact().gibbs, vq.QBM):
        with pytest.raises(TypeError, match=converter):
            call(operator)


@pytest.mark.parametrize("name", ["QNSPSA", "QNG", "Rotosolve", "Rotoselect", "ShotAdaptive"])
def test_optimizers_that_need_a_qnode(name):
    optimizer = getattr(qp, f"{name}Optimizer")(*[10] * (name == "ShotAdaptive"))
    with pytest.raises(TypeError, match=r"'natural'.*Adam"):
        vq.QBM(["Z"]).fit([0.2, 0.8], optimizer)


def test_a_mistyped_option():
    with pytest.raises(TypeError, match=r"fit\(\).*'maxiter'.*'max_iter'"):
        vq.QBM(["Z"]).fit([0.2, 0.8], maxiter=3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_template_on_a_density_matrix_device():
    def slope(after=lambda mean: mean, **options):
        @qp.qnode(qp.device("default.mixed"), **options)
        def circuit(theta):
            vq.VarQBM(theta, vq.QBM(["Z"]), [0, 1])
            return qp.expval(qp.Z(0))

        return qp.grad(lambda theta: after(circuit(theta)))(qp.numpy.array([1.0]))

    assert slope(diff_method="parameter-shift") == pytest.approx([-0.42], abs=0.005)
    # Rounding decides whether the device itself gives a NaN, so the root of 0 supplies one.
    with pytest.raises(vq.SolverError, match='diff_method="parameter-shift"'):
        slope(lambda mean: qp.math.sqrt(0 * mean))


def test_program_capture_and_qjit(monkeypatch):
    import jax

    qp.capture.enable()
    try:
        state = vq.VarQITE(device=qp.device("default.qubit"), shots=2000, seed=0).gibbs({"Z": 1})
        assert state.probs()[0] == pytest.approx(0.119, abs=0.04)
    finally:
        qp.capture.disable()
    monkeypatch.setattr(qp.compiler, "active", lambda: True)
    with pytest.raises(NotImplementedError, match="qjit"):
        jax.jit(vq.QBM(["Z"]).probs)(jax.numpy.ones(1))


@slow
def test_a_tensor_network_device():
    solver = vq.VarQITE(device=qp.device("default.tensor"), layers=1, steps=3, integrator="heun")
    assert solver.gibbs({"Z": 1.0}).fidelity() > 0.999


@tolerate_poor
@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
def test_a_device_that_does_not_pickle_gives_the_serial_result(gradient):
    device = qp.device("lightning.qubit")
    model = vq.QBM(["Z"], solver=vq.VarQITE(None, 2, device=device, gradient=gradient, n_jobs=2))
    serial, spread = (model.fit([0.2, 0.8], None, 2, 0, restarts=2, n_jobs=n) for n in (1, 2))
    assert serial.theta == spread.theta


@slow
def test_no_folder_for_the_compilers_cache():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "import numpy as np, pennylane_varqbm as vq\n"
        "print(vq.DiagonalShift(1).solve(np.ones((1, 1, 1)), np.ones((1, 1))).velocity.round(6))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[[0.5]]"


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_limits_of_control_groups(tmp_path, line, file):
    for name, text in [("proc/self/cgroup", line), (f"sys/fs/cgroup/{file}", "1234\n")]:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert list(memory.group_limits(tmp_path)) == [1234]


def test_a_limit_on_address_space(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (1 << 29, 1 << 29))
    with pytest.raises(MemoryError, match="12 qubits"):
        vq.Exact().gibbs(ising(12))


@pytest.fixture
def terminal():
    """Ctrl-C works as in a terminal, although a shell starts background jobs with it ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def interrupt_after(seconds):
    threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGINT]).start()


@slow
@tolerate_poor
def test_ctrl_c_at_any_moment_of_a_fit(terminal):
    model, data = vq.QBM.ising(3), np.arange(1, 9) / 36
    for delay in np.random.default_rng(0).uniform(0, 0.03, 40):
        waiting = [delay]

        def arm(*_, waiting=waiting):
            if waiting:
                interrupt_after(waiting.pop())

        with pytest.warns(vq.VarQBMWarning, match="interrupted"):
            fit = model.fit(data, "amsgrad", 999, 0, callback=arm)
        assert fit.loss <= fit.history.min()
        assert len(fit.thetas) == len(fit.history)


def test_an_interrupt_that_compiled_code_turns_into_another_error(terminal):
    def mangle(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError from None

    with pytest.warns(vq.VarQBMWarning, match="interrupted"):
        assert len(vq.QBM(["ZZ", "ZI"]).fit(DATA, callback=mangle).history) == 2


@pytest.mark.parametrize("collects", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collects):
    try:
        gc.enable() if collects else gc.disable()
        assert numba.njit(sweeps.sign.py_func)(3) == 1.0
        with pytest.raises(numba.TypingError):
            numba.njit(sweeps.sign.py_func)("no number")
        assert gc.isenabled() == collects
    finally:
        gc.enable()


def test_an_interrupted_preparation_carries_its_warmer_state(terminal):
    def stop(totals, **_):
        if totals["batches"] > 6:
            signal.raise_signal(signal.SIGINT)

    device = qp.device("default.qubit")
    with qp.Tracker(device, stop), pytest.raises(KeyboardInterrupt) as caught:
        vq.VarQITE(device=device, steps=10).gibbs({"Z": 1.0}, 2.0)
    assert caught.value.state.beta == pytest.approx(1.0)
    assert caught.value.state.fidelity() > 0.99


def test_progress_and_the_forecast_of_a_long_fit(capsys, monkeypatch):
    vq.VarQITE().gibbs(H2, progress=True)
    assert "Evolving" in capsys.readouterr().err
    solver = vq.VarQITE(device=qp.device("default.qubit"), shots=100, gradient="finite-diff")
    with (
        qp.Tracker(solver.device) as tracker,
        pytest.raises(vq.VarQBMWarning, match=r"hours.*compact"),
    ):
        vq.QBM.ising(4, solver=solver).fit(np.full(16, 1 / 16), "amsgrad")
    assert not tracker.totals
    monkeypatch.setattr(forecast, "_LONG", 0.5)
    with pytest.warns(vq.VarQBMWarning, match=r"hours.*Exact"):
        vq.QBM(["ZZ"]).fit(DATA, "l-bfgs-b", max_iter=1000, restarts=9)


def test_a_checkpoint_only_grows_and_has_one_owner(tmp_path):
    path, model, seen = tmp_path / "run", vq.QBM(["ZZ"], solver=vq.Exact()), [b""]

    def look(*_):
        seen.append(path.read_bytes())
        assert seen[-1].startswith(seen[-2])
        with pytest.raises(vq.FileFormatError, match="Another run"):
            model.fit(DATA, checkpoint=path)

    model.fit(DATA, "adam", 3, 0, checkpoint=path, callback=look)
    assert len(seen) == 4


def test_a_full_disk_leaves_the_last_good_checkpoint(tmp_path, monkeypatch):
    def fit(count, **options):
        return vq.QBM(["ZZ"], solver=vq.Exact()).fit(DATA, "adam", count, 0, **options).thetas

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "run"
    fit(2, checkpoint=path)
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="Make room"):
        patch.setattr(os, "fsync", full)
        fit(4, checkpoint=path)
    assert path.read_bytes() == before
    assert (fit(4, checkpoint=path) == fit(4)).all()


def test_files_from_other_json_tools(tmp_path):
    path, fit = tmp_path / "fit.json", vq.QBM(["ZZ"]).fit(DATA, seed=0)
    fit.save(path)
    whole = json.loads(
        path.read_text(), parse_float=lambda t: int(x) if (x := float(t)) % 1 == 0 else x
    )
    path.write_text(json.dumps(whole, indent=1, sort_keys=True))
    assert vq.load(path).theta == fit.theta
    with path.open("wb") as file:  # Parsing it would give another message.
        file.write(b'{"rows": [')
        file.truncate(200 << 20)
    with pytest.raises(vq.FileFormatError, match="not a pennylane-varqbm fit"):
        vq.load(path)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"terms": [qp.Z("a") @ qp.Z("b"), qp.Z("a") + qp.X("b")], "fixed": 0.1 * qp.X("a")},
        {"terms": ["ZZ", "IZ"], "visible": [1], "class_weight": {"yes": 2}, "solver": vq.Exact()},
    ],
)
def test_a_saved_classifier_comes_back_whole(tmp_path, settings):
    X, y = pd.DataFrame({"size": [1.0, 2, 8, 9], "age": [5, 1, 4, 3]}), ["no", "no", "yes", "yes"]
    fitted = vq.QBMClassifier(max_iter=3, random_state=0, **settings).fit(X, y)
    fitted.save(tmp_path / "model.json")
    back = vq.load(tmp_path / "model.json")
    assert (back.predict_proba(X) == fitted.predict_proba(X)).all()
    assert back.predict(X).tolist() == fitted.predict(X).tolist()
    assert back.feature_names_in_.tolist() == ["size", "age"]
    assert back.fit(X, y).fit_.theta == pytest.approx(fitted.fit_.theta)
