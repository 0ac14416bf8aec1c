import json
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_varqbm as vq
import reference
import stored
from marks import tolerate_poor
from problems import COMPLEX, user_ansatz

DATA = [0.3, 0.7]
LABELLED = [qp.Z([("row", 0)]) @ qp.Z("b"), qp.X("b") + qp.Z("b")]
MODELS = [
    vq.QBM(list(COMPLEX), [1], 0.8, vq.Exact(), fixed={"IZ": 0.2}),
    vq.QBM(list(COMPLEX), [0]),
    vq.QBM(list(COMPLEX), [0], solver=vq.VarQITE(user_ansatz(), 3, "rk4", vq.Lasso("lcurve"))),
    vq.QBM(LABELLED, ["b"], solver=vq.VarQITE(vq.Ansatz.from_paper("H2"), steps=4)),
]


@tolerate_poor
@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_a_fit_comes_back_whole(tmp_path, model):
    fit = model.fit(DATA, max_iter=2, seed=0, restarts=2)
    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert (back.model.probs(back.theta) == model.probs(fit.theta)).all()
    assert (back.model.wires, back.model.visible) == (model.wires, model.visible)
    for name in ("theta", "loss", "history", "thetas", "residual", "message"):
        assert np.all(getattr(back, name) == getattr(fit, name))
    assert len(back.histories) == 2
    back.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fit.json").read_bytes()


def test_conditional_models(tmp_path):
    def function(theta, x):
        return theta[0] * qp.math.stack([x[0], x[0] ** 2, 1.0])

    inputs, path = [[0.5], [-1.0]], tmp_path / "fit.json"
    for options in ({"intercept": True}, {"function": function, "n_params": 1}):
        fit = vq.ConditionalQBM(MODELS[1], 1, **options).fit(inputs, [0, 1], max_iter=1, seed=0)
        fit.save(path)
        back = vq.load(path, function=options.get("function"))
        assert (back.model.probs(back.theta, inputs) == fit.model.probs(fit.theta, inputs)).all()
    with pytest.raises(ValueError, match=r"function=\.\.\."):
        vq.load(path)


def test_devices_are_not_stored(tmp_path):
    device, path = qp.device("default.qubit"), tmp_path / "fit.json"
    device.token = "secret"
    fit = vq.QBM(["Z"], solver=vq.VarQITE(device=device, shots=500, seed=1)).fit(DATA, max_iter=1)
    fit.save(path)
    assert "secret" not in path.read_text()
    with pytest.warns(vq.VarQBMWarning, match="now runs on the built-in kernel"):
        assert vq.load(path).model.solver.device is None
    back = vq.load(path, device=qp.device("default.qubit"))
    assert (back.model.probs(back.theta) == fit.model.probs(fit.theta)).all()
    assert vq.load(path, solver=vq.Exact()).model.solver == vq.Exact()


@pytest.mark.parametrize("name", ["generative", "conditional"])
def test_version_1_files_open(root, name):
    fit = vq.load(root / "tests" / "fixtures" / f"{name}_v1.json")
    if name == "generative":
        assert np.allclose(fit.model.probs(fit.theta), [0.1, 0.2, 0.3, 0.4], atol=1e-3)
    else:
        rho = reference.gibbs(dict(zip("ZX", fit.theta.reshape(2, 2) @ [2, 1], strict=True)))
        assert np.allclose(fit.model.probs(fit.theta, [[2.0]]), rho.diagonal())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    fit, path = MODELS[0].fit(DATA, max_iter=1), tmp_path / "fit.json"
    path.write_text("old")

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_paths_in_the_home_folder_and_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    fit = vq.QBM(["Z"]).fit([0.2, 0.8], checkpoint="~/run.json")
    fit.save("~/fit.json")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.json", "run.json"]
    assert vq.load("~/fit.json").theta == fit.theta
    with pytest.raises(IsADirectoryError, match="path of a file"):
        fit.save(tmp_path)


def test_foreign_and_newer_files(root, tmp_path):
    good = json.loads((root / "tests" / "fixtures" / "generative_v1.json").read_text())
    path = tmp_path / "fit.json"
    for content, message in [
        (json.dumps(good)[:200], "truncated"),
        ('{"a": 1}', "not a pennylane-varqbm fit"),
        ("[]", "not a pennylane-varqbm fit"),
        (json.dumps(good | {"version": 99}), "Upgrade"),
        (json.dumps(good | {"content": {}}), "damaged"),
    ]:
        path.write_text(content)
        with pytest.raises(vq.FileFormatError, match=message):
            vq.load(path)


@settings(max_examples=300)
@given(where=st.floats(0, 1), cut=st.integers(0, 30), junk=st.binary(max_size=4))
def test_damage_gives_a_clear_error_or_no_change(pytestconfig, tmp_path_factory, where, cut, junk):
    intact = pytestconfig.rootpath / "tests" / "fixtures" / "generative_v1.json"
    raw, path = intact.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.json"
    start = int(where * len(raw))
    path.write_bytes(raw[:start] + junk + raw[start + cut :])
    try:
        fit = vq.load(path)
    except vq.FileFormatError as error:
        assert "damaged.json" in str(error)
    else:
        assert fit.model == vq.load(intact).model
        assert (fit.theta == vq.load(intact).theta).all()


TWO_BITS = [0.1, 0.2, 0.3, 0.4]


def test_files_from_other_json_tools(tmp_path):
    path, fit = tmp_path / "fit.json", vq.QBM(["ZZ"]).fit(TWO_BITS, seed=0)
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


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_file_that_is_replaced_keeps_its_mode(tmp_path, root, mode):
    saved = tmp_path / "fit.json"
    checkpoint = Path(shutil.copy(root / "tests/fixtures/v4/fit_kernel.checkpoint", tmp_path))
    saved.touch()
    for path in (saved, checkpoint):
        path.chmod(mode)
    before = checkpoint.read_bytes()
    stored.TRAININGS["fit_kernel"](checkpoint=checkpoint).save(saved)
    assert not checkpoint.read_bytes().startswith(before)  # Its format is now another.
    assert [stat.S_IMODE(path.stat().st_mode) for path in (saved, checkpoint)] == [mode, mode]
