"""What a real service may do to a run. No connection can be made in these tests."""

import functools
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from ibm_service import Client, device_of
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.fake_provider import FakeFez

import pennylane_varqbm as vq
from marks import slow, tolerate_poor
from pennylane_varqbm.devices.ibm import pricing, submission
from pennylane_varqbm.storage.journal import Receipt
from problems import ZNE

pytestmark = tolerate_poor
FIELD = {"Z": 1.0}


def refuse(*_):
    raise AssertionError("A test has tried to connect.")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the library would have slept."""
    slept = []
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(submission.time, "sleep", slept.append)
    return slept


def solver(client, options=(), **settings):
    device = device_of(client, **dict(options))
    return vq.VarQITE("compact", 2, device=device, **{"shots": 200} | settings)


def prepared(client, path=None, **settings):
    return solver(client, **settings).gibbs(FIELD, checkpoint=path).params


def fitted(client, path):
    model = vq.QBM(["Z"], solver=solver(client, readout_mitigation=True))
    return model.fit([0.2, 0.8], "adam", 1, 0, checkpoint=path)


@functools.cache
def clean():
    return prepared(Client())


@pytest.mark.parametrize("fault", ["lost reply", "unreachable", "outage", "failed", "queued"])
def test_what_a_retry_can_cure_buys_nothing_twice(fault, pauses):
    assert prepared(client := Client({1: fault})) == pytest.approx(clean())
    assert len(client.succeeded) == 3
    assert len({job.tags[-1] for job in client.jobs}) == len(client.jobs)
    assert pauses
    if fault == "outage":
        assert pauses == [1, 2]


@pytest.mark.parametrize(
    ("fault", "cause", "bought"),
    [
        ("cancelled", "job1 .* was cancelled", 2),
        ("capped", "job1 .* max_execution_time", 2),
        ("empty", "job1 .* empty result", 2),
        ("forbidden", "refused by the service", 1),
        ("unauthorized", "token is not valid", 1),
    ],
)
def test_what_no_retry_can_cure_stops_and_can_be_resumed(fault, cause, bought, tmp_path):
    client = Client({1: fault})
    with pytest.raises(vq.SolverError, match=cause):
        prepared(client, tmp_path / "run")
    assert len(client.jobs) == bought
    assert prepared(client, tmp_path / "run") == pytest.approx(clean())
    assert len(client.jobs) == bought + 2


@pytest.mark.parametrize("kind", ["garbled_polls", "garbled_results"])
def test_a_reply_that_is_not_json_is_asked_for_again(kind, tmp_path):
    setattr(client := Client(), kind, 1000)
    with pytest.raises(vq.SolverError, match=r"job0 .* Try again later"):
        prepared(client, tmp_path / "run")
    setattr(client, kind, 3)
    assert prepared(client, tmp_path / "run") == pytest.approx(clean())
    assert len(client.jobs) == 3


def test_a_lost_job_does_not_move_the_run_to_another_instance(tmp_path):
    with pytest.raises(vq.SolverError):
        prepared(Client({1: "long outage"}), tmp_path / "run")
    ours, paid = solver(free := Client()), Client()
    paid._instance = "paid"  # noqa: SLF001
    ours.device.service._api_clients["paid"] = paid  # noqa: SLF001
    with pytest.warns(vq.VarQBMWarning, match="no longer has the job"):
        ours.gibbs(FIELD, checkpoint=tmp_path / "run")
    assert (len(free.jobs), len(paid.jobs)) == (2, 0)


@pytest.mark.filterwarnings("ignore:.*goes on elsewhere")
@pytest.mark.filterwarnings("ignore:.*RuntimeOptions:DeprecationWarning")
def test_a_split_batch_buys_only_a_calibration_and_corrects_each_part(monkeypatch):
    state = vq.VarQITE("compact").gibbs({"Z": 0.7, "X": 0.5})
    monkeypatch.setattr(pricing, "MOST_SHOTS", 5000)
    client = Client({0: "recalibrated"})
    client.misread = (0.05, 0.3, 0.15, 0.0, 0.25)
    run = state.on(device_of(client, initial_layout=[3, 4]), 1000, readout_mitigation=True)
    assert run.energy == pytest.approx(state.energy, abs=0.005)
    assert client.jobs[0].qubits != client.jobs[2].qubits
    assert [sum(rows * shots for rows, shots in job.sizes) for job in client.jobs] == [
        5000,
        1000,
        4000,
    ]


def test_readings_have_a_budget_in_seconds_and_survive_an_outage(tmp_path):
    state, client = vq.VarQITE("compact").gibbs(FIELD), Client({0: "long outage"})

    def run():
        return state.on(device_of(client), 1000, checkpoint=tmp_path / "run", max_qpu_seconds=3)

    with pytest.raises(vq.SolverError, match="job0"):
        run().expval(FIELD)
    client.down = 0
    assert run().energy == run().energy == pytest.approx(state.energy, abs=0.01)
    with pytest.raises(vq.BudgetError, match="max_qpu_seconds is 3"):
        run().expval({"X": 1.0})
    assert len(client.jobs) == 1


def test_a_cancellation_ends_all_restarts():
    model = vq.QBM(["Z"], solver=solver(client := Client({5: "cancelled"})))
    with pytest.warns(vq.VarQBMWarning, match="was cancelled"):
        fit = model.fit([0.2, 0.8], seed=0, restarts=3)
    assert (fit.status, len(client.jobs)) == (vq.Status.FAILED, 6)


def test_only_a_job_that_is_gone_is_bought_again(tmp_path):
    client = Client({1: "long outage"})
    for _ in range(2):  # The second time, it is service.job that fails.
        with pytest.raises(vq.SolverError, match=r"job1 .* Try again later"):
            prepared(client, tmp_path / "run")
    assert len(client.jobs) == 2
    (tmp_path / "copy").write_bytes((tmp_path / "run").read_bytes())
    client.down = 0
    assert prepared(client, tmp_path / "run") == pytest.approx(clean())
    assert len(client.jobs) == 3
    with pytest.warns(vq.VarQBMWarning, match="no longer has the job job1"):
        assert prepared(Client(), tmp_path / "copy") == pytest.approx(clean())


def test_a_wait_is_shown_and_ctrl_c_names_the_job(tmp_path, monkeypatch, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    client = Client({1: "queued"})
    monkeypatch.setattr(submission, "_PATIENCE", -1)
    with monkeypatch.context() as patch:
        patch.setattr(submission.time, "sleep", interrupt)
        named = pytest.warns(vq.VarQBMWarning, match=r"Repeat the call.*job\('job1'\).cancel")
        with named, pytest.raises(KeyboardInterrupt):
            prepared(client, tmp_path / "run")
    assert "Job job1 on ibmq_manila is queued, after 0 s" in capsys.readouterr().err
    assert prepared(client, tmp_path / "run") == pytest.approx(clean())
    assert len(client.jobs) == 3


def test_a_closed_session_and_an_unknown_option_are_named_at_once(pauses):
    ours = solver(client := Client())
    ours.device.update_session(session := Session(ours.device.backend))
    session.close()
    with pytest.raises(vq.SolverError, match="closed session"):
        ours.gibbs(FIELD)
    with pytest.raises(ValueError, match=r"resilience_level=1. Remove it"):
        solver(client, {"resilience_level": 1})
    assert not client.jobs + pauses


@pytest.mark.parametrize("layout", [None, [2, 3, 4]])
@pytest.mark.parametrize("resumes", [False, True])
def test_a_run_leaves_a_faulty_qubit_and_every_job_calibrates(layout, resumes, tmp_path):
    client = Client({0: "recalibrated", 1: "long outage"} if not resumes else {0: "long outage"})
    settings = {"readout_mitigation": True, "options": {"initial_layout": layout}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        with pytest.raises(vq.SolverError):
            prepared(client, tmp_path / "run", **settings)
        if resumes:
            client.break_qubit(0 if 0 in client.jobs[0].qubits else max(client.jobs[0].qubits))
        client.down = 0
        assert prepared(client, tmp_path / "run", **settings) == pytest.approx(clean())
    assert sum("goes on elsewhere" in str(each.message) for each in caught) == 1
    assert len(client.jobs) == 3
    assert client.jobs[0].qubits != client.jobs[2].qubits
    assert all(job.gates[:2] == [0, 0] for job in client.jobs)


def test_a_dead_coupler_in_a_layout_is_told():
    with pytest.warns(vq.VarQBMWarning, match="coupler .* does not work"):
        solver(Client(kind=FakeFez), {"initial_layout": [27, 28, 29]}).resources(FIELD)


def test_the_price_follows_the_backend_its_options_and_the_limit_of_time():
    client = Client(kind=FakeFez)

    def each_shot(shots=1000, **options):
        cost = solver(client, options, shots=shots).resources(FIELD)
        return (cost.qpu_seconds - 2 * cost.jobs) / cost.shots, cost

    assert 0.25e-3 < (usual := each_shot()[0]) < 0.26e-3
    assert each_shot(execution={"rep_delay": 5e-4})[0] == pytest.approx(usual + 0.25e-3)
    twirling = {"enable_gates": True, "shots_per_randomization": 300}
    assert each_shot(twirling=twirling)[0] == pytest.approx(1.2 * usual)
    client.config |= {"default_rep_delay": 4000, "rep_delay_range": [0, 4000]}  # As on Nighthawk.
    slow_shot, cost = each_shot(1_000_000)
    assert slow_shot == pytest.approx(4e-3, rel=0.01)
    assert cost.qpu_seconds / cost.jobs < pricing.MOST_SECONDS


def test_a_budget_in_seconds_and_the_count_of_all_that_was_bought(tmp_path):
    with pytest.raises(vq.BudgetError, match="QPU seconds, and max_qpu_seconds is 5"):
        prepared(client := Client(), max_qpu_seconds=5)
    assert not client.jobs
    model = vq.QBM(["Z"], solver=solver(client, max_qpu_seconds=30))
    fit = model.fit([0.2, 0.8], seed=0)
    assert fit.status is vq.Status.MAX_CIRCUITS
    assert 15 < fit.resources.qpu_seconds <= 30
    with pytest.raises(ValueError, match="Use max_circuits"):
        vq.VarQITE(max_qpu_seconds=1)

    spent = fitted(client := Client({2: "failed"}), tmp_path / "run").resources
    assert spent.jobs == len(client.jobs)
    assert spent.shots == sum(rows * shots for job in client.jobs for rows, shots in job.sizes)


def test_a_users_folds_survive_the_transpiler():
    state = vq.VarQITE("compact").gibbs(FIELD)
    run = state.on(device_of(client := Client()), 1000, transform=ZNE)
    assert run.energy == pytest.approx(state.energy, abs=0.01)
    plain, folded = client.jobs[0].gates
    assert folded == 3 * plain > 0


KILLED = """
import socket, sys, time, warnings
from pathlib import Path
from test_submission import Client, fitted, refuse
socket.socket.connect, time.sleep = refuse, lambda _: None
warnings.simplefilter("ignore")
fitted(Client({faults}, path=Path("service")), "run")
"""


@slow
@pytest.mark.filterwarnings("ignore:.*goes on elsewhere")
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_under_random_faults_ends_like_the_clean_one(seed, tmp_path):
    rng = np.random.default_rng(seed)
    kinds = ["lost reply", "unreachable", "outage", "failed", "recalibrated", "queued"]
    faults = dict(enumerate(rng.permutation(kinds + [None] * 2).tolist()))
    faults[int(rng.integers(1, 6))] = "killed"
    here = Path(__file__).parent
    folders = [str(here), str(here.parents[1])]
    script = f"import sys; sys.path[:0] = {folders}{KILLED.format(faults=faults)}"
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == -9
    )

    found = fitted(client := Client(faults, path=tmp_path / "service"), tmp_path / "run")
    wanted = fitted(calm := Client(), None)
    assert found.thetas == pytest.approx(wanted.thetas)
    assert len(client.succeeded) == len(calm.jobs)
    assert found.resources.jobs == len(client.jobs)


def test_a_fault_of_our_own_is_not_taken_for_an_outage(monkeypatch):
    def renamed(*_):
        raise AttributeError("_active_api_client")

    monkeypatch.setattr(submission, "_existing", renamed)
    monkeypatch.setattr(submission, "_pause", None)
    with pytest.raises(AttributeError):
        submission.finished(None, Receipt(None, "", {}), list)
