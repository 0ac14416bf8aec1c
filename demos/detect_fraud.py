"""The paper's fraud experiment: python demos/detect_fraud.py [TRAIN.csv [TEST.csv]]

The columns are Time, Amount, Zip, MCC and Is Fraud?. With one file, a third of the rows is held
out. QBMClassifier stands beside the paper's ten classical models. Frauds are few, so each score has
a 95 % bootstrap interval; where those overlap, the data does not tell the classifiers apart.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import train_test_split

import fraud
import pennylane_varqbm as vq
from datafiles import DataError, binned, read_transactions

paths = sys.argv[1:]
try:
    tables = [read_transactions(path) for path in paths[:2]] or [fraud.made_up_transactions(750)]
except DataError as error:
    sys.exit(f"Error: {error}")
source = " and ".join(Path(path).name for path in paths[:2]) or "made-up transactions"
if not paths:
    print("No file was given. These transactions are made up, and say nothing about real fraud.")
if min(min(labels.sum(), (~labels).sum()) for _, labels in tables) < 6:
    sys.exit("Error: each file needs at least 6 frauds and 6 valid transactions.")

if len(tables) == 1:
    rows, labels = tables[0]
    parts = train_test_split(rows, labels, test_size=1 / 3, stratify=labels, random_state=0)
    tables = [parts[::2], parts[1::2]]
(train, labels), (test, truth) = [(binned(rows), labels) for rows, labels in tables]
print(f"{len(train)} training rows, {len(np.unique(train, axis=0))} of them distinct")

classifiers = fraud.classical_classifiers() | {"VarQBM": vq.QBMClassifier(random_state=0)}
figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for name, classifier in classifiers.items():
    results = truth, *fraud.predictions(classifier, train, labels, test)
    scores, cells = zip(fraud.f1_and_auc(*results), fraud.intervals(*results), strict=True), []
    for ax, title, (value, (low, high)) in zip(axes, ["F1", "AUC"], scores, strict=True):
        color = "C1" if name == "VarQBM" else "C0"
        ax.plot([low, high], [name, name], color=color)
        ax.plot([value], [name], "o", color=color)
        ax.set_xlabel(title)
        cells.append(f"{title} {value:.2f} ({low:.2f} to {high:.2f})")
    print(f"{name:20}", *cells, sep="  ")

figure.suptitle(f"Held-out scores with 95 % intervals: {source}")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/detect_fraud.png", dpi=110)
