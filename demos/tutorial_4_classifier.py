r"""
A classifier in a scikit-learn pipeline
=======================================

A Boltzmann machine can also classify. We let the input :math:`x` set the Hamiltonian, and read the
label :math:`y` from one qubit of its Gibbs state:

.. math::
   H(x) = \sum_i (\theta_i \cdot x + b_i)\, h_i, \qquad
   p(y \mid x) = \mathrm{Tr}\, \Lambda_y\, e^{-H(x)} / Z(x) .

Here :math:`\Lambda_y` projects the visible qubit on the label. With the single term :math:`Z` this
is logistic regression. The default model adds a hidden qubit and transverse fields, with the five
terms ZZ, ZI, IZ, XI and IX, and that lets its decision boundary bend.

``QBMClassifier`` is an ordinary scikit-learn estimator. Every distinct row is one imaginary time
evolution, and many rows evolve together.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pennylane as qp
from sklearn.datasets import load_breast_cancer, make_moons
from sklearn.decomposition import PCA
from sklearn.inspection import DecisionBoundaryDisplay
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pennylane_varqbm as vq

X, y = make_moons(200, noise=0.2, random_state=0)
models = {
    "Logistic regression": LogisticRegression(),
    "QBM": vq.QBMClassifier(l2=3e-4, random_state=0),
}

levels = [k / 10 for k in range(11)]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(X, y)
    options = {
        "response_method": "predict_proba",
        "grid_resolution": 30,
        "eps": 0.2,
        "levels": levels,
    }
    shades = DecisionBoundaryDisplay.from_estimator(
        model, X, ax=ax, cmap="RdBu", alpha=0.6, **options
    )
    ax.scatter(*X.T, c=y, cmap="RdBu", edgecolors="white")
    ax.set(
        title=f"{name}: training accuracy {model.score(X, y):.2f}",
        xlabel="Feature 1",
        ylabel="Feature 2",
    )
figure.colorbar(shades.surface_, ax=axes, label="Probability of the blue class")

# %%
# In a pipeline, on real data
# ---------------------------
#
# The Wisconsin breast cancer data (W. Wolberg, W. N. Street and O. Mangasarian) comes with
# scikit-learn. We reduce its 30 features to three, and cross-validate the whole pipeline. These
# classes are nearly separable by a plane, so we should expect a tie with logistic regression.

X, y = load_breast_cancer(return_X_y=True)
figure, ax = plt.subplots(figsize=(6, 2.2), layout="constrained")
for name, last in [
    ("Logistic regression", LogisticRegression()),
    ("QBM", vq.QBMClassifier(random_state=0)),
]:
    scores = cross_val_score(make_pipeline(StandardScaler(), PCA(3), last), X, y, cv=5)
    ax.plot(scores, [name] * 5, "o", alpha=0.6)
    print(f"{name:20} accuracy {scores.mean():.3f} ± {scores.std():.3f}")
ax.set(xlabel="Held-out accuracy of five folds", ylim=(-0.6, 1.6))

# %%
# Save it, and predict on a device
# --------------------------------
#
# A saved classifier is a JSON file with its labels and scaling. When we load it, we may choose
# another solver. Here each prediction comes from circuits with shots.

points = [[-0.5, 0.8], [0.5, 0.25], [1.5, -0.4]]
solver = vq.VarQITE(
    "compact",
    layers=2,
    steps=10,
    integrator="heun",
    device=qp.device("default.qubit"),
    shots=4000,
    seed=0,
)
with tempfile.TemporaryDirectory() as folder:
    models["QBM"].save(Path(folder) / "moons.json")
    on_device = vq.load(Path(folder) / "moons.json", solver=solver)
print("Simulated: ", models["QBM"].predict_proba(points)[:, 1].round(2))
print("With shots:", on_device.predict_proba(points)[:, 1].round(2))
plt.show()

# %%
# What to try next
# ----------------
#
# - Search over ``l2`` and ``hidden`` with ``GridSearchCV``.
# - Use ``solver=vq.Exact()`` while you explore. A model of two qubits is a small classical function
#   too, and nothing here shows a quantum advantage.
