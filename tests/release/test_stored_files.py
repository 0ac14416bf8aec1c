"""What users saved with any release opens with the numbers that it had then."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import stored
from marks import tolerate_poor
from pennylane_varqbm.learning.training.descent import Descent

FOLDERS = sorted((Path(__file__).parents[1] / "fixtures").glob("v*"))
TRAININGS = stored.TRAININGS | stored.LATER_TRAININGS | stored.STAGED_TRAININGS
BIT_FOR_BIT = ["v5", "v6"]  # Their runs are those of today, so they resume bit for bit.
pytestmark = [tolerate_poor, pytest.mark.parametrize("folder", FOLDERS, ids=lambda f: f.name)]


def recorded(folder, name):
    return json.loads((folder / "numbers.json").read_text())[name]


def assert_recorded(folder, name, found, atol=1e-7):
    for key, wanted in recorded(folder, name).items():
        assert np.shape(found[key]) == np.shape(wanted), key
        assert np.allclose(found[key], wanted, rtol=0, atol=atol), key


@pytest.mark.filterwarnings("ignore:This model was trained on")
@pytest.mark.parametrize("name", stored.FITS)
def test_a_saved_fit_opens(folder, name):
    assert_recorded(folder, name, stored.fit_numbers(fit := vq.load(folder / f"{name}.json")))
    assert fit.message.startswith(fit.status)


def test_what_later_formats_have_added(folder):
    added = [name for name in stored.LATER_FITS if (folder / f"{name}.json").exists()]
    assert added == ([] if folder.name == "v1" else list(stored.LATER_FITS))
    for name in added:
        # Probabilities under propagation were only as exact as its cutoff, and are now finer.
        atol = 1e-4 if (folder.name, name) == ("v2", "propagated") else 1e-7
        assert_recorded(folder, name, stored.fit_numbers(vq.load(folder / f"{name}.json")), atol)
    if added:
        classifier = vq.load(folder / "whole_classifier.json")
        assert_recorded(folder, "whole_classifier", {"probs": classifier.predict_proba(stored.X)})
        assert classifier.classes_.tolist() == ["high", "low", "mid"]


def test_a_fit_with_shots_returns_to_a_device(folder):
    fit = vq.load(folder / "shots.json", device=qp.device("default.qubit"))
    assert (fit.model.solver.shots, fit.model.solver.seed) == (1000, 0)
    wanted = fit.model.with_solver(vq.Exact()).probs(fit.theta)
    assert np.allclose(fit.model.probs(fit.theta), wanted, atol=0.06)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", stored.PICKLES)
def test_a_pickled_classifier_opens(folder, name, tmp_path):
    classifier = pickle.loads((folder / f"{name}.pickle").read_bytes())
    assert_recorded(folder, f"{name}.pickle", {"probs": classifier.predict_proba(stored.X)})
    assert classifier.classes_.tolist() == ["high", "low", "mid"]
    assert classifier.fit_.message.startswith(classifier.fit_.status)
    assert "QBMClassifier" in repr(classifier)
    classifier.fit_.save(tmp_path / "fit.json")
    assert (vq.load(tmp_path / "fit.json").theta == classifier.fit_.theta).all()
    assert classifier.fit(stored.X, stored.Y).n_iter_ > 0


def copied(folder, name, tmp_path):
    """The path of a copy of the checkpoint, and the θ of each evaluation in all its files."""
    paths = [Path(shutil.copy(file, tmp_path)) for file in folder.glob(f"{name}.checkpoint*")]
    if not paths:
        pytest.skip(f"The release that wrote {folder.name} could not make this run.")
    return min(paths), [entry[0] for file in paths for entry in evaluations(entries(file))]


def evaluations(kept):
    """The entries that hold a loss of the model, and not a start or a step on a guide."""
    return [entry for entry in kept if len(entry) > 3]


def entries(path):
    header, *lines = (json.loads(line) for line in path.read_text().splitlines())
    records = (record["entry"] for _, record in lines if "entry" in record)
    return header["content"].get("entries") or list(records)


@pytest.fixture
def evaluated(monkeypatch):
    """The θ of each evaluation that is computed, and not read from a checkpoint."""
    seen, compute = [], Descent._entry  # noqa: SLF001
    monkeypatch.setattr(
        Descent, "_entry", lambda *args: seen.append(args[1].tolist()) or compute(*args)
    )
    return seen


@pytest.mark.parametrize("name", stored.CHAIN_SOLVERS)
def test_a_fit_to_snapshots_opens_and_resumes(folder, name, tmp_path, evaluated):
    path, fit = copied(folder, name, tmp_path)[0], vq.load(folder / f"{name}.json")
    # The error bars are computed anew, and those that 0.4.0 recorded are 1e-4 from Exact's.
    assert_recorded(folder, name, stored.fit_numbers(fit) | {"stderr": fit.stderr}, 2e-4)
    assert stored.snapshots_fit(
        stored.CHAIN_SOLVERS[name](), checkpoint=path
    ).theta == pytest.approx(fit.theta)
    assert not evaluated


def test_a_saved_state_and_its_readings_open(folder, tmp_path):
    if not (folder / "state.json").exists():
        pytest.skip(f"The release that wrote {folder.name} saved no states.")
    state = vq.load(folder / "state.json")
    measured = stored.measured_energy(state, shutil.copy(folder / "state.checkpoint", tmp_path))
    assert_recorded(
        folder,
        "state",
        stored.state_numbers(state) | {"probs": state.probs(), "measured": measured},
    )


def test_a_joint_fit_and_canonical_states_open(folder):
    if not (folder / "joint.json").exists():
        pytest.skip(f"The release that wrote {folder.name} had neither.")
    fit = vq.load(folder / "joint.json")
    assert_recorded(folder, "joint", stored.fit_numbers(fit) | {"stderr": fit.stderr})
    for name in stored.CANONICAL:
        state = vq.load(folder / f"{name}.json")
        assert_recorded(
            folder, name, {"probs": state.probs(), "log_partition": state.log_partition}
        )


def test_a_canonical_fit_and_sampled_states_open(folder, tmp_path):
    if not (folder / "fixed.json").exists():
        pytest.skip(f"The release that wrote {folder.name} had neither.")
    fit = vq.load(folder / "fixed.json")
    assert_recorded(folder, "fixed", stored.fit_numbers(fit) | {"stderr": fit.stderr})
    states = [(name, vq.load(folder / f"{name}.json")) for name in stored.SAMPLED]
    resumed = stored.SAMPLED["metts"](checkpoint=shutil.copy(folder / "metts.checkpoint", tmp_path))
    for name, state in [*states, ("metts", resumed)]:
        found, wanted = stored.sampled_numbers(state), recorded(folder, name)
        assert found["thermodynamics"] == pytest.approx(wanted["thermodynamics"])
        # Vectors in single precision are computed again, with this machine's rounding.
        assert found["probs"] == pytest.approx(wanted["probs"], abs=1e-3)
    resumed = stored.real_time(checkpoint=shutil.copy(folder / "real_time.checkpoint", tmp_path))
    for state in (resumed, vq.load(folder / "real_time.json")):
        assert_recorded(folder, "real_time", {"params": state.params, "fidelity": state.fidelity()})


@pytest.mark.parametrize("name", TRAININGS)
def test_a_stopped_fit_goes_on_from_all_that_it_stored(folder, name, tmp_path, evaluated):
    path, paid = copied(folder, name, tmp_path)
    before = entries(path)
    fit, unbroken = TRAININGS[name](checkpoint=path), recorded(folder, name)["thetas"]
    assert [theta for theta in evaluated if theta in paid] == []
    assert entries(path)[: len(before)] == before
    assert fit.thetas[0].tolist() in paid
    assert len(fit.history) >= min(3, len(unbroken))
    assert fit.status is not vq.Status.CALLBACK
    if "restarts" not in name:
        assert np.allclose(fit.thetas[: len(unbroken[:3])], unbroken[:3], rtol=0, atol=1e-7)
    if folder.name in BIT_FOR_BIT:
        assert_recorded(folder, name, {"thetas": fit.thetas})
    evaluated.clear()
    assert (TRAININGS[name](checkpoint=path).thetas == fit.thetas).all()
    assert not evaluated


def cut_off(path, share):
    """Keep this share of a checkpoint's records, and half of the next, as a crash would."""
    header, *lines = path.read_text().splitlines(keepends=True)
    if not lines:
        pytest.skip("This format was written whole, so a crash could not cut it off.")
    kept = max(2, int(share * len(lines)))
    path.write_text("".join([header, *lines[:kept], lines[kept][:40]]))
    return [json.loads(line)[1]["entry"] for line in lines[:kept] if '"entry"' in line]


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("name", ["fit_hidden", "fit_hidden_exact", "fit_exact_cold"])
def test_a_fit_that_was_cut_off_goes_on(folder, name, share, tmp_path):
    path = copied(folder, name, tmp_path)[0]
    kept = cut_off(path, share)
    fit = TRAININGS[name](checkpoint=path)
    assert entries(path)[: len(kept)] == kept
    assert fit.loss < min((entry[1] for entry in evaluations(kept)), default=np.inf) + 1e-3
    assert (TRAININGS[name](checkpoint=path).thetas == fit.thetas).all()


def test_a_checkpoint_that_two_releases_have_written(folder, tmp_path, evaluated):
    path, paid = copied(folder, "fit_shots_continued", tmp_path)
    fit = TRAININGS["fit_shots"](checkpoint=path)
    assert [theta for theta in evaluated if theta in paid] == []
    assert fit.thetas[0].tolist() in paid
    assert len(fit.history) >= 3


@pytest.mark.parametrize("name", stored.SEARCHES)
def test_a_search_that_was_cut_off_goes_on(folder, name, tmp_path):
    path = copied(folder, name, tmp_path)[0]
    kept = cut_off(path, 0.9)
    state = stored.search(name, path)
    assert entries(path)[: len(kept)] == kept
    assert np.allclose(state.params, recorded(folder, name)["params"][-1], atol=1e-2)


def test_a_stopped_fit_keeps_its_settings_and_refuses_others(folder, tmp_path):
    path = copied(folder, "fit_shots", tmp_path)[0]
    for options in ({"seed": 1}, {"seed": 0, "tol": 0.1}, {"seed": 0, "optimizer": "adam"}):
        with pytest.raises(vq.FileFormatError, match="different problem"):
            stored.model(stored.sampling()).fit(stored.DATA, checkpoint=path, **options)
    settings = TRAININGS["fit_shots"](checkpoint=path).settings
    first = folder.name == "v1"
    assert (settings["optimizer"] == "amsgrad") == (settings["gradient"] != "thermofield") == first


@pytest.mark.parametrize("name", stored.PREPARATIONS)
def test_a_stopped_preparation_goes_on_from_all_that_it_stored(folder, name, tmp_path):
    (solver, paid), path = stored.PREPARATIONS[name], copied(folder, name, tmp_path)[0]
    before, wanted = [entry[1] for entry in entries(path)], recorded(folder, name)
    with qp.Tracker(device := stored.Failing()) as unbroken:
        solver(device).gibbs(stored.HAMILTONIAN, stored.BETA)
    for batches in (unbroken.totals["batches"] - paid + 1, 0):  # Too few without the stored steps.
        state = solver(stored.Failing(batches)).gibbs(
            stored.HAMILTONIAN, stored.BETA, checkpoint=path
        )
        assert [entry[1] for entry in entries(path)[: len(before)]] == before
        reached = np.abs(state.trajectory.params - before[-1]).max(axis=1).argmin() + 1
        assert reached >= 2
        for key, found in stored.state_numbers(state).items():
            assert np.allclose(found[:reached], wanted[key][:reached], rtol=0, atol=1e-7)
        slack = 0.1 if solver(device).shots else 1e-4
        assert state.energy == pytest.approx(wanted["energies"][-1], abs=slack)
        if folder.name in BIT_FOR_BIT:
            assert_recorded(folder, name, stored.state_numbers(state))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", stored.MACHINES)
def test_a_semi_quantum_machine_opens_and_goes_on(folder, name, tmp_path):
    path, rows = copied(folder, name, tmp_path)[0], stored.MACHINES[name]
    resumed = stored.machine().fit(rows, checkpoint=path).fit_
    assert len(resumed.history) == 5
    pickled = pickle.loads((folder / f"{name}.pickle").read_bytes())
    for back in (vq.load(folder / f"{name}.json"), pickled):
        found = {"scores": back.score_samples(rows), "thetas": resumed.thetas[:3]}
        assert_recorded(folder, name, found)


@pytest.mark.parametrize("name", stored.SEARCHES)
def test_a_search_for_the_depth_keeps_its_attempts(folder, name, tmp_path):
    path = copied(folder, name, tmp_path)[0]
    before = entries(path)
    assert len({len(entry[1][0]) for entry in before}) > 1
    for _ in range(2):
        assert_recorded(folder, name, stored.state_numbers(stored.search(name, path)))
        assert entries(path) == before
