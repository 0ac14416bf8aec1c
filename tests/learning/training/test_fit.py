import numpy as np
import pennylane as qp
import pytest
import torch
from scipy.special import rel_entr

import pennylane_varqbm as vq
from datafiles import first_bits, read_patterns
from problems import BELL

MODEL = vq.QBM(["ZZ", "IZ", "ZI"])
DATA = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.slow
def test_the_papers_bell_task():
    distances = []
    for seed in range(10):
        optimizer = vq.VarQBMOptimizer(MODEL, BELL, stepsize=0.1, beta1=0.7, beta2=0.99)
        thetas = [np.random.default_rng(seed).uniform(-1, 1, 3)]
        for _ in range(200):
            thetas.append(optimizer.step(thetas[-1]))
        distances.append(np.abs(MODEL.probs([thetas[50], thetas[200]]) - BELL).sum(axis=1))
    assert (np.mean(distances, axis=0) <= [0.06, 0.01]).all()


@pytest.mark.parametrize("n", [3, 4])
def test_ghz_statistics(n):
    model = vq.QBM.ising(n)
    probs = model.probs(model.fit(["0" * n, "1" * n], seed=0).theta)
    assert probs[[0, -1]] == pytest.approx([0.5, 0.5], abs=0.005)


@pytest.mark.parametrize(
    "optimizer",
    [
        "L-BFGS-B",
        "tnc",
        "amsgrad",
        "adam",
        qp.GradientDescentOptimizer(0.5),
        qp.NesterovMomentumOptimizer(0.1),
        vq.VarQBMOptimizer(MODEL, DATA),
    ],
)
def test_every_optimizer_learns(optimizer):
    fit = MODEL.fit(DATA, optimizer, 80, seed=0)
    assert np.allclose(MODEL.probs(fit.theta), DATA, atol=5e-3)
    assert fit.loss == pytest.approx(MODEL.loss(fit.theta, DATA))
    assert fit.loss <= fit.history.min() < fit.history[0]
    assert len(fit.history) == len(fit.thetas) <= 81


def test_an_optimizer_without_gradients():
    np.random.seed(0)  # noqa: NPY002 (SPSA draws from the global generator.)
    fit = MODEL.fit(DATA, qp.SPSAOptimizer(60), 60, theta=[1, 1, 1])
    assert fit.loss < fit.history[0] - 0.1


def test_a_torch_optimizer_is_pointed_to_the_loss():
    with pytest.raises(TypeError, match="loop of your own"):
        vq.QBM(["Z"]).fit([0.2, 0.8], torch.optim.Adam([torch.zeros(1)]))


def test_amsgrad_follows_its_formula():
    optimizer, theta = vq.VarQBMOptimizer(MODEL, DATA), np.array([1.0, -1.0, 0.5])
    mean = square = largest = 0
    for time in range(1, 30):
        gradient = MODEL.loss_and_grad(theta, DATA)[1]
        mean, square = 0.7 * mean + 0.3 * gradient, 0.99 * square + 0.01 * gradient**2
        largest = np.maximum(largest, square)
        wanted = theta - 0.1 * mean / (1 - 0.7**time) / np.sqrt(largest / (1 - 0.99**time))
        theta = optimizer.step(theta)
        assert np.allclose(theta, wanted, atol=1e-6)


@pytest.mark.parametrize("optimizer", ["l-bfgs-b", "tnc", "adam"])
def test_callback_interrupt_and_progress(optimizer, capsys):
    seen = []
    fit = MODEL.fit(
        BELL, optimizer, seed=0, callback=lambda *a: seen.append(a) or a[0] == 3, progress=True
    )
    assert [iteration for iteration, _, _ in seen] == [1, 2, 3]
    assert [loss for _, _, loss in seen] == fit.history[1:].tolist()
    assert "Training" in capsys.readouterr().err

    def interrupt(iteration, theta, loss):
        if iteration == 2:
            raise KeyboardInterrupt

    with pytest.warns(vq.VarQBMWarning, match="best result so far"):
        fit = MODEL.fit(BELL, optimizer, seed=0, callback=interrupt, restarts=3)
    assert (fit.message, len(fit.histories)) == ("interrupted", 1)
    assert fit.loss == pytest.approx(MODEL.loss(fit.theta, BELL))
    assert fit.loss < fit.history[0]


def test_a_failing_solver_keeps_the_best_result():
    model = vq.QBM(["ZZ"], solver=vq.VarQITE(max_steps=5))
    with pytest.warns(vq.VarQBMWarning, match="max_steps"):
        fit = model.fit(BELL, "amsgrad", seed=0)
    assert fit.loss < fit.history[0]


def test_a_poor_trained_state_warns_once():
    model = vq.QBM(["ZZI", "IZZ", "IZI"], solver=vq.VarQITE(vq.Ansatz.from_paper("H3"), 10))
    with pytest.warns(vq.AccuracyWarning) as caught:
        fit = model.fit(["010", "101"], "amsgrad", 3, theta=[2, 1, -0.5], stepsize=0.01)
    assert len(caught) == 1
    assert fit.residual > 0.1


def test_restarts_keep_the_best():
    fit = MODEL.fit(DATA, max_iter=1, seed=0, restarts=4)
    assert len({history[0] for history in fit.histories}) == 4
    assert fit.loss <= min(map(min, fit.histories))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "solver", "limit"), [(4, vq.VarQITE(), 0.001), (8, vq.Exact(), 0.007)]
)
def test_retina(data_folder, n, solver, limit):
    train, test = (first_bits(c, n) for c in read_patterns(data_folder / "retina_patterns.csv"))
    model = vq.QBM.ising(n, couplings=["ZZ", "XX"], solver=solver)
    assert rel_entr(test, model.probs(model.fit(train, seed=0).theta)).sum() <= limit


@pytest.mark.parametrize("optimizer", ["l-bfgs-b", "natural", "adam"])
def test_a_given_tol_holds(optimizer):
    rows = np.random.default_rng(0).normal(size=(40, 2))
    model = vq.ConditionalQBM(vq.QBM(["Z", "X"], solver=vq.Exact()), 2)
    options = {"l2": 0.01, "optimizer": optimizer, "seed": 0, "max_iter": 500}
    rough, fine = (model.fit(rows, rows[:, 0] > 0, tol=tol, **options) for tol in (1e-2, 1e-10))
    assert (rough.settings["tol"], fine.settings["tol"]) == (1e-2, 1e-10)
    assert rough.status is fine.status is vq.Status.CONVERGED
    assert len(rough.history) < len(fine.history)
    assert np.abs(model.loss_and_grad(fine.theta, rows, rows[:, 0] > 0, l2=0.01)[1]).max() < 1e-3


def test_the_settings_show_what_was_chosen(tmp_path):
    solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=0)
    for fit, wanted in [
        (
            MODEL.fit(DATA, max_iter=1),
            {"optimizer": "natural", "gradient": "analytic", "ansatz": "commutator", "layers": 1},
        ),
        (MODEL.fit(DATA, max_iter=1, stepsize=0.2), {"optimizer": "amsgrad", "stepsize": 0.2}),
        (MODEL.fit(DATA, "TNC", 1, restarts=2), {"optimizer": "tnc", "start_widths": (0.3, 1.5)}),
        (
            MODEL.with_solver(solver).fit(DATA, max_iter=1, seed=0),
            {"optimizer": "natural", "gradient": "thermofield", "method": "hadamard", "steps": 2},
        ),
    ]:
        assert {name: fit.settings[name] for name in wanted} == wanted
        fit.save(tmp_path / "fit.json")
        assert vq.load(tmp_path / "fit.json", solver=vq.Exact()).settings == fit.settings


def test_our_errors_share_a_base_and_keep_their_own():
    for error, base in [
        (vq.SolverError, RuntimeError),
        (vq.BudgetError, RuntimeError),
        (vq.FileFormatError, ValueError),
    ]:
        assert issubclass(error, vq.VarQBMError)
        assert issubclass(error, base)
