"""Ours and the peers on the same work. Each returns the work, and a score of its result."""

import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from pennylane_varqbm.learning.builders import ising_terms
from tests import reference
from tests.problems import H2, ising


def _infidelity(hamiltonian, density_matrix):
    return lambda result: (
        1 - reference.fidelity(density_matrix(result), reference.gibbs(hamiltonian))
    )


def _data(n):
    return np.random.default_rng(0).dirichlet(np.ones(2**n))


def ours_gibbs(n, settings):
    score = _infidelity(ising(n), vq.State.density_matrix)
    return lambda: vq.VarQITE(**settings).gibbs(ising(n)), score


def exact_gibbs(n):
    return lambda: vq.Exact().gibbs(ising(n)), None


def qbmkit_gibbs(n):
    import qbm
    from qbm.circuits.varqite import prepare_gibbs

    words, theta = list(ising(n)), np.array(list(ising(n).values()))

    def work():
        terms = qbm.ParamHamiltonian(words)
        return prepare_gibbs(terms, theta, 1.0, depth=4, steps=10, regularization=1e-4)

    return work, _infidelity(ising(n), lambda result: result.density_matrix())


class SeparateTapes(qp.devices.DefaultQubit):
    """default.qubit under another type, which the solver sends one tape for each circuit."""


def ours_h2(device_type=None):
    def work():
        on_device = {"device": device_type(), "method": "hadamard"} if device_type else {}
        return vq.VarQITE(vq.Ansatz.from_paper("H2"), steps=10, **on_device).gibbs(H2)

    return work, _infidelity(H2, vq.State.density_matrix)


def _h2_score(params_of):
    @qp.qnode(qp.device("default.qubit", wires=4))
    def density_matrix(params):
        vq.Ansatz.from_paper("H2")(params)
        return qp.density_matrix([0, 1])

    return _infidelity(H2, lambda result: density_matrix(np.array(params_of(result))))


def qiskit_h2():
    from qiskit.circuit import ParameterVector, QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_algorithms import TimeEvolutionProblem, VarQITE
    from qiskit_algorithms.gradients import ReverseEstimatorGradient, ReverseQGT
    from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

    warnings.simplefilter("ignore")
    start = vq.Ansatz.from_paper("H2").initial_params

    def work():
        angles, circuit = ParameterVector("w", 8), QuantumCircuit(4)
        for layer, pairs in enumerate([[(3, 0), (2, 3), (1, 2), (0, 1)], [(0, 2), (1, 3)]]):
            for wire in range(4):
                circuit.ry(angles[4 * layer + wire], wire)
            for pair in pairs:
                circuit.cx(*pair)
        operator = SparsePauliOp.from_list([("II" + word[::-1], c) for word, c in H2.items()])
        principle = ImaginaryMcLachlanPrinciple(ReverseQGT(), ReverseEstimatorGradient())
        solver = VarQITE(circuit, start, principle, num_timesteps=10)
        return solver.evolve(TimeEvolutionProblem(operator, 0.5))

    return work, _h2_score(lambda result: result.parameter_values[-1])


def pennylane_h2():
    ansatz = vq.Ansatz.from_paper("H2")
    operator = vq.Exact().gibbs(H2).hamiltonian

    def work():
        @qp.qnode(qp.device("default.qubit", wires=4), diff_method="adjoint")
        def energy(params):
            ansatz(params)
            return qp.expval(operator)

        params = qp.numpy.array(ansatz.initial_params)
        for _ in range(10):
            metric = qp.adjoint_metric_tensor(energy)(params) + 3e-5 * np.eye(8)
            params = params - 0.05 * np.linalg.solve(metric, qp.grad(energy)(params) / 2)
        return params

    return work, _h2_score(lambda params: params)


def ours_loss(n, gradient):
    theta, data = np.array(list(ising(n).values())), _data(n)
    method = vq.QBM.loss_and_grad if gradient else vq.QBM.loss
    return lambda: method(vq.QBM(list(ising(n))), theta, data), None


def _dense_problem(n):
    words = ising_terms(n, 0, "full", "ZX", ["ZZ"])
    theta, data = np.random.default_rng(1).uniform(-0.3, 0.3, len(words)), _data(n)

    def loss(theta):
        return -data @ np.log(reference.gibbs(dict(zip(words, theta, strict=True))).diagonal().real)

    def score(result):
        """The error of the gradient in the last term."""
        slope = reference.differences(lambda last: loss([*theta[:-1], *last]), theta[-1:])
        return abs(result[1][-1] - slope[0])

    return words, theta, data, score


def ours_exact(n):
    words, theta, data, score = _dense_problem(n)
    return lambda: vq.QBM(words, solver=vq.Exact()).loss_and_grad(theta, data), score


def qbmkit_exact(n):
    import qbm

    words, theta, data, score = _dense_problem(n)

    def work():
        model, loss = qbm.FullyVisibleQBM(generators=words, theta=theta), qbm.losses.NLL(data)
        state = model.state()
        return loss.value(state), loss.grad(state)

    return work, score


def ours_system(n):
    params = np.random.default_rng(0).normal(0, 0.1, _parameter_count(n))
    return lambda: vq.VarQITE().mclachlan(ising(n), params), None


def rank_k_update(n, amplitudes):
    """NumPy calls BLAS's syrk for the product of an array with its own transpose."""
    block = np.random.default_rng(0).normal(size=(amplitudes, _parameter_count(n)))
    return lambda: block.T @ block, None


def _parameter_count(n):
    return vq.Ansatz.from_terms(list(ising(n))).initial_params.size


def ours_exact_reach(n, fields):
    model = vq.QBM.ising(n, graph="chain", fields=fields, solver=vq.Exact())
    theta, data = model.initial_params(0), _data(n)
    return lambda: model.loss_and_grad(theta, data), None
