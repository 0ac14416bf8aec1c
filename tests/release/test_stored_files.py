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

FOLDERS = sorted((Path(__file__).parents[1] / "fixtures").glob("v*"))
pytestmark = [tolerate_poor, pytest.mark.parametrize("folder", FOLDERS, ids=lambda f: f.name)]


def assert_recorded(folder, name, found):
    for key, wanted in json.loads((folder / "numbers.json").read_text())[name].items():
        assert np.shape(found[key]) == np.shape(wanted), key
        assert np.allclose(found[key], wanted, rtol=0, atol=1e-7), key


@pytest.mark.filterwarnings("ignore:This model was trained on")
@pytest.mark.parametrize("name", stored.FITS)
def test_a_saved_fit_opens(folder, name):
    assert_recorded(folder, name, stored.fit_numbers(vq.load(folder / f"{name}.json")))


def test_what_later_formats_have_added(folder):
    added = [name for name in stored.LATER_FITS if (folder / f"{name}.json").exists()]
    assert added == ([] if folder.name == "v1" else list(stored.LATER_FITS))
    for name in added:
        assert_recorded(folder, name, stored.fit_numbers(vq.load(folder / f"{name}.json")))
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
    assert "QBMClassifier" in repr(classifier)
    classifier.fit_.save(tmp_path / "fit.json")
    assert (vq.load(tmp_path / "fit.json").theta == classifier.fit_.theta).all()
    assert classifier.fit(stored.X, stored.Y).n_iter_ > 0


@pytest.mark.parametrize("name", stored.TRAININGS)
def test_a_stopped_fit_resumes_to_the_unbroken_result(folder, name, tmp_path):
    path = shutil.copy(folder / f"{name}.checkpoint", tmp_path)
    for _ in range(2):  # The second call reads what the first has added.
        assert_recorded(folder, name, {"thetas": stored.TRAININGS[name](checkpoint=path).thetas})


@pytest.mark.parametrize("name", stored.PREPARATIONS)
def test_a_stopped_preparation_resumes_to_the_unbroken_result(folder, name, tmp_path):
    path = shutil.copy(folder / f"{name}.checkpoint", tmp_path)
    with qp.Tracker(device := stored.Failing()) as unbroken:
        stored.PREPARATIONS[name][0](device).gibbs(stored.HAMILTONIAN, stored.BETA)
    for batches in (unbroken.totals["batches"] - 6, 0):  # Too few without the stored steps.
        solver = stored.PREPARATIONS[name][0](stored.Failing(batches))
        state = solver.gibbs(stored.HAMILTONIAN, stored.BETA, checkpoint=path)
        assert_recorded(folder, name, stored.state_numbers(state))
