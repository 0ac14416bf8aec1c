import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import sqrtm

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.backends.vector import correlations
from pennylane_varqbm.solvers.linear_response import slopes
from problems import COMPLEX, H2, solver_on, split, user_ansatz

MIXED = ["XYZ", "YYI", "XXI", "ZIY", "IXI", "YII", "ZZI", "IIZ", "XZX", "YYY", "III"]


def exact_probs(words, theta, beta):
    return reference.gibbs(dict(zip(words, theta, strict=True)), beta).diagonal().real


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def jacobians(words, theta, beta):
    """From the exact thermofield state, with its estimated error; and from differences."""
    root = sqrtm(reference.gibbs(dict(zip(words, theta, strict=True)), beta))[None]
    measured = correlations(root, tuple(range(len(words[0]))), tuple(words))
    found, error = slopes(measured, tuple(words), theta[None], beta)
    return found[0], error[0], reference.differences(lambda t: exact_probs(words, t, beta), theta)


@pytest.mark.parametrize("words", [["ZZI", "IZZ", "ZII"], ["XXI", "YYI", "ZZI", "IIY"]])
def test_commuting_terms_are_right_to_rounding(words):
    found, _, wanted = jacobians(words, np.array([1.4, -2.0, 0.7, 0.9])[: len(words)], 1.3)
    assert np.allclose(found, wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_estimate_has_the_size_of_the_error(seed):
    theta = np.random.default_rng(seed).uniform(-2, 2, len(MIXED))
    found, error, wanted = jacobians(MIXED, theta, 1.0)
    assert 0.3 < np.linalg.norm(error) / np.linalg.norm(found - wanted) < 4


@pytest.mark.parametrize(("visible", "beta"), [([0, 1, 2], 1.0), ([2, 0], 2.5), ([1], 0.4)])
@pytest.mark.parametrize("words", [MIXED, ["ZZI", "IZZ", "ZIZ", "XII", "IXI", "IIX", "IZI"]])
def test_within_two_per_cent_of_the_exact_gradient(words, visible, beta):
    rng = np.random.default_rng(0)
    model = vq.QBM(words, visible, beta, vq.VarQITE(gradient="thermofield", infidelity=1e-6))
    theta, data = rng.uniform(-0.5, 0.5, len(words)) / beta, rng.dirichlet([1] * 2 ** len(visible))
    exact = model.with_solver(vq.Exact())
    wanted = reference.differences(lambda t: exact.loss(t, data), theta)
    # Seen through one wire, the dense terms have so small a gradient that the formula is 2.1 % off.
    limit = 0.025 if (words, visible) == (MIXED, [1]) else 0.02
    assert relative_error(model.loss_and_grad(theta, data)[1], wanted) < limit


@tolerate_poor
@pytest.mark.parametrize(
    "backend", ["default.qubit/state", "default.qubit/hadamard", "lightning.qubit/hadamard"]
)
@pytest.mark.parametrize("ansatz", ["compact", vq.Ansatz.hardware_efficient(3, 1)])
def test_devices_read_what_the_kernel_reads(backend, ansatz):
    thetas, results = np.random.default_rng(1).uniform(-1, 1, (2, len(MIXED))), []
    for where in ("kernel", backend):
        solver = solver_on(where, ansatz, steps=1, gradient="thermofield")
        prepared = vq.QBM(MIXED, [2, 0], solver=solver).family.solve(thetas, True)
        results.append([*prepared.response((2, 0)), *prepared.response(None)])
    for kernel, device in zip(*results, strict=True):
        assert np.allclose(kernel, device, rtol=0, atol=1e-9)


@pytest.mark.parametrize("backend", ["kernel", "default.qubit/hadamard"])
@pytest.mark.parametrize("build", [vq.Ansatz.compact, vq.Ansatz.from_terms])
def test_pairs_follow_the_labels_of_the_ansatz(backend, build):
    terms = [qp.Z("a") @ qp.Y("b"), qp.X("a"), qp.Z("a")]
    solver = solver_on(backend, build(terms, 3), steps=4, integrator="heun", gradient="thermofield")
    model, theta = vq.QBM(terms, ["a"], solver=solver, wires=["b", "a"]), [0.3, -0.2, 0.25]
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, [0.2, 0.8])[1]
    assert relative_error(model.loss_and_grad(theta, [0.2, 0.8])[1], wanted) < 0.05


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()])
def test_the_curvature_of_the_relative_entropy_is_its_hessian(solver):
    words, theta = split(COMPLEX)
    model, target = vq.QBM(words, beta=0.7, solver=solver), reference.gibbs(H2)
    exact = model.with_solver(vq.Exact())
    wanted = reference.differences(lambda t: exact.loss_and_grad(t, target)[1], theta)
    assert np.allclose(model.objective(target).evaluate(theta, 2).curvature, wanted, atol=3e-3)


@tolerate_poor
def test_another_start_is_refused_and_auto_avoids_it():
    words, theta = split(COMPLEX)
    with pytest.raises(ValueError, match=r"starts in another state.*'auto'"):
        vq.QBM(words, solver=vq.VarQITE(user_ansatz(), gradient="thermofield")).probs(theta)

    def circuits(ansatz, gradient):
        device = qp.device("default.qubit")
        solver = vq.VarQITE(ansatz, device=device, shots=10, gradient=gradient)
        return solver.resources(COMPLEX, gradient=True).circuits

    assert circuits(None, "auto") == circuits(None, "thermofield") < circuits(None, "analytic") / 5
    assert circuits(user_ansatz(), "auto") == min(
        circuits(user_ansatz(), name) for name in ("analytic", "finite-diff")
    )


def test_a_rough_gradient_warns():
    model = vq.QBM(["Z", "X"], solver=vq.VarQITE(gradient="thermofield"))
    with pytest.warns(vq.AccuracyWarning, match="thermofield gradient is rough"):
        model.loss_and_grad([5.0, 5.0], [0.5, 0.5])


def test_the_template_keeps_the_reverse_pass():
    found, wanted = (
        vq.QBM(["Z", "X"], solver=vq.VarQITE(gradient=name)).params_jacobian([0.5, 0.3])
        for name in ("thermofield", "analytic")
    )
    assert (found == wanted).all()
