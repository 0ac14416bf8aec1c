"""Cross-validate QBMClassifier's penalty: python -m benchmarks.classifier_defaults [TRAIN.csv]"""

import sys

import numpy as np
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

import pennylane_varqbm as vq
from demos.datafiles import binned, read_transactions

sets = {"iris": load_iris(return_X_y=True), "breast cancer": load_breast_cancer(return_X_y=True)}
for path in sys.argv[1:]:
    rows, fraud = read_transactions(path)
    sets["cards"] = (binned(rows), fraud)

folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=5, random_state=0)
print("| l2 |", " | ".join(sets), "| mean log loss |")
for l2 in (3e-4, 1e-3, 3e-3, 1e-2, 3e-2):
    classifier = vq.QBMClassifier(vq.Exact(), l2=l2, random_state=0)
    losses = [
        -cross_val_score(classifier, X, y, cv=folds, scoring="neg_log_loss").mean()
        for X, y in sets.values()
    ]
    print(f"| {l2:g} |", *(f"{loss:.3f} |" for loss in [*losses, np.mean(losses)]))
