"""Ours and the peers on the same work. Each returns the work, and a score of its result."""

import itertools
import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests import reference
from tests.problems import H2, chain_strengths, ising, word


def _infidelity(hamiltonian, density_matrix):
    return lambda result: (
        1 - reference.fidelity(density_matrix(result), reference.gibbs(hamiltonian))
    )


def _data(n):
    return np.random.default_rng(0).dirichlet(np.ones(2**n))


def ours_gibbs(n, settings):
    score = _infidelity(ising(n), vq.State.density_matrix)
    return lambda: vq.VarQITE(**settings).gibbs(ising(n)), score


def qbmkit_gibbs(n):
    import qbm
    from qbm.circuits.varqite import prepare_gibbs

    words, theta = list(ising(n)), np.array(list(ising(n).values()))

    def work():
        terms = qbm.ParamHamiltonian(words)
        return prepare_gibbs(terms, theta, 1.0, depth=4, steps=10, regularization=1e-4)

    return work, _infidelity(ising(n), lambda result: result.density_matrix())


def ours_h2():
    def work():
        return vq.VarQITE(vq.Ansatz.from_paper("H2"), steps=10).gibbs(H2)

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
    theta, target = np.array(list(ising(n).values())), _data(n)
    method = vq.QBM.loss_and_grad if gradient else vq.QBM.loss
    return lambda: method(vq.QBM(list(ising(n))), theta, target), None


def _dense_problem(n):
    words = [word(n, dict.fromkeys(pair, "Z")) for pair in itertools.combinations(range(n), 2)]
    words += [word(n, {wire: letter}) for letter in "ZX" for wire in range(n)]
    theta, target = np.random.default_rng(1).uniform(-0.3, 0.3, len(words)), _data(n)

    def loss(theta):
        return -target @ np.log(
            reference.gibbs(dict(zip(words, theta, strict=True))).diagonal().real
        )

    def score(result):
        """The error of the gradient in the last term."""
        slope = reference.differences(lambda last: loss([*theta[:-1], *last]), theta[-1:])
        return abs(result[1][-1] - slope[0])

    return words, theta, target, score


def ours_exact(n):
    words, theta, target, score = _dense_problem(n)
    return lambda: vq.QBM(words, solver=vq.Exact()).loss_and_grad(theta, target), score


def qbmkit_exact(n):
    import qbm

    words, theta, target, score = _dense_problem(n)

    def work():
        model, loss = qbm.FullyVisibleQBM(generators=words, theta=theta), qbm.losses.NLL(target)
        state = model.state()
        return loss.value(state), loss.grad(state)

    return work, score


def propagated(n, seed=None):
    """The score is the energy's relative error."""
    couplings, fields = chain_strengths(n, seed)
    hamiltonian = dict(zip(ising(n), -np.r_[couplings, fields], strict=True))
    wanted = -np.r_[couplings, fields] @ reference.ising_means(couplings, fields)
    vq.VarQITE(method="propagation").gibbs({"Z": 1.0})  # Compiles.
    return (
        lambda: vq.VarQITE(method="propagation").gibbs(hamiltonian),
        lambda state: abs(state.energy / wanted - 1),
    )
