"""The file of a checkpoint under two owners and a full disk."""

import errno
import os

import pytest

import pennylane_varqbm as vq

DATA = [0.1, 0.2, 0.3, 0.4]


def test_a_checkpoint_only_grows_and_has_one_owner(tmp_path):
    path, model, seen = tmp_path / "run", vq.QBM(["ZZ"], solver=vq.Exact()), [b""]

    def look(*_):
        seen.append(path.read_bytes())
        assert seen[-1].startswith(seen[-2])
        with pytest.raises(vq.FileFormatError, match="Another run"):
            model.fit(DATA, checkpoint=path)

    model.fit(DATA, "adam", 3, 0, checkpoint=path, callback=look)
    assert len(seen) == 4


def test_a_full_disk_leaves_the_last_good_checkpoint(tmp_path, monkeypatch):
    def fit(count, **options):
        return vq.QBM(["ZZ"], solver=vq.Exact()).fit(DATA, "adam", count, 0, **options).thetas

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "run"
    fit(2, checkpoint=path)
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="Make room"):
        patch.setattr(os, "fsync", full)
        fit(4, checkpoint=path)
    assert path.read_bytes() == before
    assert (fit(4, checkpoint=path) == fit(4)).all()
