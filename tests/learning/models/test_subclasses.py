"""The manual's recipe for a loss: subclass QBM, and override its objective."""

import numpy as np
import pytest

import pennylane_varqbm as vq
from pennylane_varqbm.learning.training.model import MODELS


class Reversed(vq.QBM):
    """It learns the distribution with its outcomes in reverse."""

    def objective(self, data):
        return super().objective(data[::-1])


@pytest.mark.parametrize("options", [{}, {"warm_up": 20, "max_iter": 0}, {"max_iter": 1}])
def test_every_stage_of_a_fit_takes_its_loss(options, tmp_path):
    model = Reversed(["Z"]).with_solver(vq.VarQITE(layers=1))
    fit = model.fit([0.2, 0.8], seed=0, checkpoint=tmp_path / "run", **options)
    assert type(fit.model) is Reversed
    assert fit.theta == pytest.approx(-np.log(2), abs=0.01)


def test_it_is_saved_as_itself_once_it_is_registered(tmp_path, monkeypatch):
    fit, path = Reversed(["Z"], solver=vq.Exact()).fit([0.2, 0.8], seed=0), tmp_path / "fit.json"
    with pytest.warns(vq.VarQBMWarning, match="Reversed is not listed in MODELS.*plain QBM"):
        fit.save(path)
    assert type(vq.load(path).model) is vq.QBM
    monkeypatch.setitem(MODELS, "reversed", Reversed)
    fit.save(path)
    assert type(vq.load(path).model) is Reversed
