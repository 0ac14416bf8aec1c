"""The paper's fraud experiment: its classical classifiers, its scores, and stand-in data."""

import warnings

import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier


def classical_classifiers():
    """The paper's ten, with its hyperparameters."""
    return {
        "Nearest neighbours": KNeighborsClassifier(3),
        "Linear SVM": SVC(kernel="linear", C=0.25),
        "RBF SVM": SVC(gamma=2),
        "Gaussian process": GaussianProcessClassifier(1.0 * RBF(1.0), random_state=0),
        "Naive Bayes": GaussianNB(),
        "Decision tree": DecisionTreeClassifier(max_depth=5, random_state=0),
        "Random forest": RandomForestClassifier(10, max_depth=5, max_features=1, random_state=0),
        "Perceptron": MLPClassifier(alpha=1, max_iter=1000, random_state=0),
        "AdaBoost": AdaBoostClassifier(random_state=0),
        "QDA": QuadraticDiscriminantAnalysis(reg_param=1e-3),  # A constant column would stop it.
    }


def predictions(classifier, train, labels, test):
    """Standardise and fit. Return the predicted labels, and a score that ranks the rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = make_pipeline(StandardScaler(), classifier).fit(train, labels)
    ranked = isinstance(classifier, SVC)
    scores = model.decision_function(test) if ranked else model.predict_proba(test)[:, 1]
    return model.predict(test), scores


def f1_and_auc(truth, predicted, scores):
    """As scikit-learn's scores, without its checks, which would take most of the bootstrap."""
    truth, predicted = np.asarray(truth, bool), np.asarray(predicted, bool)
    gaps = scores[truth, None] - scores[~truth]
    f1 = 2 * (truth & predicted).sum() / (truth.sum() + predicted.sum())
    return f1, (1 + np.sign(gaps).mean()) / 2


def intervals(truth, predicted, scores, draws=200):
    """The 95 % bootstrap limits of F1 and AUC. Frauds and valid rows are redrawn separately."""
    rng, groups = np.random.default_rng(0), [np.flatnonzero(truth), np.flatnonzero(~truth)]
    picks = (np.concatenate([rng.choice(g, len(g)) for g in groups]) for _ in range(draws))
    values = [f1_and_auc(truth[rows], predicted[rows], scores[rows]) for rows in picks]
    return np.percentile(values, [2.5, 97.5], axis=0).T


def made_up_transactions(count, seed=0):
    """Rows of (hour, amount, ZIP, MCC) from an invented rule: large daytime purchases are risky."""
    rng = np.random.default_rng(seed)
    hour, amount = rng.uniform(0, 24, count), rng.lognormal(3.6, 1.1, count)
    zip_code, mcc = rng.integers(1000, 99_999, count), rng.choice([3000, 4121, 5411, 7538], count)
    risk = -3.4 + 1.3 * (amount > 50) + 2 * (amount > 150) * (abs(hour - 14) < 5) + 2 * (mcc < 4000)
    return np.column_stack([hour, amount, zip_code, mcc]), rng.logistic(risk) > 0
