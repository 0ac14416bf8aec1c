"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

import interface
import pennylane_varqbm as vq

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures" / "interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_released_calls_still_bind(name):
    old, new = RELEASED[name], interface.describe(name)
    if isinstance(interface.find(name), dict):
        assert set(old) <= set(new)
    elif old is not None:
        optional = {p[0] for p in old if p[2] is not None}
        kept = {p[0] for p in old} - optional  # An argument that was required may gain a default.
        new = [[*p[:2], None] if p[0] in kept else p for p in new]
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional
        assert [p for p in old if p not in new] == []
        required = [p for p in new if p[2] is None and not p[1].startswith("VAR")]
        assert [p for p in required if p not in old] == []


def test_released_options_of_fit_are_taken(tmp_path):
    fit = vq.QBM(["Z"], solver=vq.Exact()).fit(
        [0.2, 0.8],
        optimizer="adam",
        max_iter=1,
        seed=0,
        theta=[0.0],
        restarts=1,
        stepsize=0.25,
        tol=1e-3,
        callback=lambda iteration, theta, loss: None,
        progress=False,
        checkpoint=tmp_path / "run",
        n_jobs=1,
    )
    assert fit.thetas[:, 0] == pytest.approx([0, 0.25])


def test_released_attributes_are_there():
    classifier = vq.QBMClassifier(vq.Exact(), max_iter=1).fit([[0], [1]], [0, 1])
    state = vq.VarQITE().gibbs({"Z": 1.0})
    for thing, names in [
        (state, "wires beta params trajectory residual circuit_wires"),
        (state.trajectory, "times params energies residuals step_errors log_norms"),
        (vq.Ansatz.from_paper("H1"), "initial_params wires"),
        (classifier, "classes_ fit_ n_iter_ mean_ scale_"),
        (classifier.fit_, "model theta loss history thetas histories residual message"),
        (classifier.fit_.model, "qbm n_features intercept function n_params n_outcomes n_jobs"),
        (classifier.fit_.model.qbm, "n_params wires visible hidden beta solver"),
    ]:
        assert [name for name in names.split() if not hasattr(thing, name)] == []
