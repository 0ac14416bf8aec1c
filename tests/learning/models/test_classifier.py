import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pennylane_varqbm as vq
import reference
from datafiles import binned, read_transactions
from marks import slow, tolerate_poor

X, Y = make_blobs(40, centers=[[0, 0], [2, 2]], random_state=0)


@tolerate_poor
@slow
@parametrize_with_checks([vq.QBMClassifier(vq.Exact()), vq.QBMClassifier(hidden=0, max_iter=8)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@slow
def test_iris_through_varqite():
    pipeline = make_pipeline(StandardScaler(), vq.QBMClassifier(random_state=0))
    assert cross_val_score(pipeline, *load_iris(return_X_y=True), cv=5).mean() >= 0.93


@slow
def test_cards_through_varqite(data_folder):
    (train, y), (test, wanted) = (
        read_transactions(data_folder / f"card_{part}.csv") for part in ("train", "test")
    )
    fits = [vq.QBMClassifier(random_state=seed).fit(binned(train), y) for seed in range(5)]
    scores = [roc_auc_score(wanted, fit.predict_proba(binned(test))[:, 1]) for fit in fits]
    assert np.median(scores) >= 0.72


def test_grid_search_on_a_data_frame():
    frame, labels = pd.DataFrame(X, columns=["a", "b"]), np.array(["no", "yes"])[Y]
    grid = {"hidden": [0, 1], "solver": [vq.Exact(), vq.VarQITE()]}
    search = GridSearchCV(vq.QBMClassifier(random_state=0), grid, cv=2).fit(frame, labels)
    assert search.score(frame, labels) > 0.85
    assert search.best_estimator_.feature_names_in_.tolist() == ["a", "b"]


def test_class_weights_shift_the_predictions():
    weighted = vq.QBMClassifier(vq.Exact(), class_weight={0: 1, 1: 9}, random_state=0).fit(X, Y)
    plain = vq.QBMClassifier(vq.Exact(), random_state=0).fit(X, Y)
    assert weighted.predict_proba(X)[:, 1].mean() > plain.predict_proba(X)[:, 1].mean() + 0.05


def test_train_exactly_and_predict_on_a_device():
    classifier = vq.QBMClassifier(vq.Exact(), l2=0.05, restarts=2, random_state=0).fit(X, Y)
    wanted, device = classifier.predict_proba(X[:3]), qp.device("default.qubit")
    classifier.set_params(solver=vq.VarQITE(device=device, shots=4000, seed=0))
    with qp.Tracker(device) as tracker:
        assert np.allclose(classifier.predict_proba(X[[0, 1, 2, 0]])[:3], wanted, atol=0.04)
    model = classifier.fit_.model.with_solver(classifier.solver)
    assert tracker.totals["executions"] == model.resources(X[:3]).circuits


@tolerate_poor
def test_differentiating_probs_prepares_each_input_once():
    device, inputs, slopes = qp.device("default.qubit"), X[[0, 1, 0]] / 4, []
    for solver in (vq.VarQITE(steps=4), vq.VarQITE(steps=4, device=device)):
        model = vq.ConditionalQBM(vq.QBM(["Z"], solver=solver), 2)
        with qp.Tracker(device) as tracker:
            slopes.append(
                qp.grad(lambda t, m=model: m.probs(t, inputs)[:, 0].sum())(qp.numpy.ones(2))
            )
    assert tracker.totals["executions"] == model.resources(inputs, gradient=True).circuits
    assert np.allclose(*slopes, atol=1e-6)


@tolerate_poor
def test_training_on_a_device():
    device, results = qp.device("default.qubit"), []
    for solver in (vq.VarQITE(steps=8), vq.VarQITE(steps=8, device=device)):
        classifier = vq.QBMClassifier(
            solver, hidden=0, l2=0.1, optimizer="l-bfgs-b", max_iter=3, random_state=0
        )
        results.append(classifier.fit(X[:6], Y[:6]).predict_proba(X[:6]))
    assert np.allclose(*results, atol=1e-5)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(steps=10)])
def test_the_users_own_function_with_fixed_terms(solver):
    def function(theta, x):
        return [theta[0] * qp.math.sin(theta[1] * x[0]), theta[2] * x[1] ** 2]

    qbm = vq.QBM(["ZZ", "IZ"], visible=[0], solver=solver, fixed={"XI": 0.3})
    model = vq.ConditionalQBM(qbm, 2, function=function, n_params=3)
    theta, inputs, labels = np.array([0.8, 1.1, -0.4]), X[:5] / 2, Y[:5]
    first, second = function(theta, inputs[0])
    rho = reference.gibbs({"ZZ": first, "IZ": second, "XI": 0.3})
    assert model.probs(theta, inputs)[0, 0] == pytest.approx(rho.diagonal()[:2].sum(), abs=5e-3)

    arguments = (inputs, labels, [1, 2, 0, 1, 3], 0.1)
    loss, gradient = model.loss_and_grad(theta, *arguments)
    logs = np.log(model.probs(theta, inputs)[range(5), labels])
    assert loss == pytest.approx(0.1 * theta @ theta - np.average(logs, weights=arguments[2]))
    assert np.allclose(gradient, reference.differences(lambda t: model.loss(t, *arguments), theta))
    assert vq.VarQBMOptimizer(model, (inputs, labels)).step(theta).shape == (3,)


def test_three_classes_have_an_exact_gradient():
    model = vq.ConditionalQBM(vq.QBM.ising(2, solver=vq.Exact()), 2, intercept=True, n_outcomes=3)
    theta, labels = model.initial_params(0), np.arange(40) % 3
    wanted = reference.differences(lambda t: model.loss(t, X, labels), theta)
    assert np.allclose(model.loss_and_grad(theta, X, labels)[1], wanted)
    with pytest.raises(ValueError, match="from 0 to 2"):
        model.loss(theta, X, labels + 1)


@tolerate_poor
@pytest.mark.parametrize("far", [999.0, 1e12])
def test_a_far_off_row_does_not_cost_the_batch(far):
    classifier = vq.QBMClassifier(random_state=0).fit([[0], [0.2], [1], [1.2]], [0, 0, 1, 1])
    assert classifier.predict([[0.1], [far]]).tolist() == [0, 1]


@tolerate_poor
def test_a_grid_search_over_the_solvers_settings():
    X, y, solver = (
        [[0], [0.2], [1], [1.2]] * 2,
        [0, 0, 1, 1] * 2,
        vq.VarQITE(regularization=vq.Tikhonov()),
    )
    grid = {"solver__layers": [1, 2], "solver__regularization__strength": [1e-5]}
    search = GridSearchCV(vq.QBMClassifier(solver, max_iter=3, random_state=0), grid, cv=2).fit(
        X, y
    )
    assert search.best_estimator_.fit_.settings["layers"] == search.best_params_["solver__layers"]
    assert search.best_estimator_.solver.regularization == vq.Tikhonov(1e-5)
    assert solver.layers is None
    with pytest.raises(ValueError, match="solver__layer"):
        vq.QBMClassifier().set_params(solver__layer=1)


def test_labels_of_other_types(tmp_path):
    def saved(labels, **settings):
        vq.QBMClassifier(vq.Exact(), **settings).fit([[0], [1]], labels).save(tmp_path / "fit")
        return vq.load(tmp_path / "fit")

    for labels in (
        np.array([5, 7], "m8[s]"),
        np.array([5, 7], "m8[ns]"),
        np.array([5, 7], "M8[D]"),
    ):
        found = saved(labels).predict([[0], [1]])
        assert (found.dtype, list(found)) == (labels.dtype, list(labels))
    with pytest.raises(TypeError, match="bytes"):
        saved(np.array([b"a", b"b"]))
