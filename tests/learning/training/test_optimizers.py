"""The optimizers that fit takes and refuses."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
from pennylane_varqbm.learning.training.descent import Needs
from pennylane_varqbm.learning.training.optimizers.natural import NaturalGradient
from problems import BELL


@pytest.mark.parametrize("theta", [np.zeros(3), [0, 0, 0], qp.numpy.zeros(3)])
def test_optimizer_moves(theta):
    moved, cost = vq.VarQBMOptimizer(vq.QBM(["ZZ", "ZI", "IZ"]), BELL).step_and_cost(theta)
    assert cost == pytest.approx(np.log(4))
    assert moved[0] == pytest.approx(-0.1)


@pytest.mark.parametrize("optimizer", ["l-bfgs-b", "natural", "amsgrad"])
@pytest.mark.parametrize("unit", [1e-24, 1e24])
def test_training_does_not_depend_on_the_unit(optimizer, unit):
    def fit(unit):
        model = vq.QBM(["ZZ", "ZI", "IX"], beta=1 / unit)
        return model.fit([0.4, 0.1, 0.2, 0.3], optimizer, 4, seed=0).theta / unit

    assert fit(unit) == pytest.approx(fit(1.0), abs=1e-6)


@pytest.mark.parametrize("name", ["QNSPSA", "QNG", "Rotosolve", "Rotoselect", "ShotAdaptive"])
def test_optimizers_that_need_a_qnode(name):
    optimizer = getattr(qp, f"{name}Optimizer")(*[10] * (name == "ShotAdaptive"))
    with pytest.raises(TypeError, match=r"'natural'.*Adam"):
        vq.QBM(["Z"]).fit([0.2, 0.8], optimizer)


def test_a_mistyped_option():
    with pytest.raises(TypeError, match=r"fit\(\).*'maxiter'.*'max_iter'"):
        vq.QBM(["Z"]).fit([0.2, 0.8], maxiter=3)


def test_a_rule_states_its_own_needs():
    class Picky(NaturalGradient):
        def needs(self, objective):
            return Needs(0.125, warning="It is picky.")

    with pytest.warns(vq.VarQBMWarning, match="picky"):
        settings = vq.QBM(["Z"]).fit([0.2, 0.8], Picky(), seed=0).settings
    assert (settings["tol"], settings["guide"]) == (0.125, None)
