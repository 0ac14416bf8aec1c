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


def ours_exact_reach(n, fields):
    model = vq.QBM.ising(n, graph="chain", fields=fields, solver=vq.Exact())
    theta, target = model.initial_params(0), _data(n)
    return lambda: model.loss_and_grad(theta, target), None


def eigh(n):
    words, theta, *_ = _dense_problem(n)
    matrix = reference.matrix(dict(zip(words, theta, strict=True))).real
    return lambda: np.linalg.eigh(matrix), None


def _chain_circuit():
    """The circuit of 30 sites, its angles, and the Hamiltonian's words."""
    from pennylane_varqbm.ansatz.families import from_words

    state, words = vq.VarQITE(method="propagation").gibbs(ising(30)), tuple(ising(30))
    return from_words(words, 2), state.params, words


def ours_energy():
    """Means are taken at a tenth of the solver's cutoff, and again at the cutoff for an error."""
    from pennylane_varqbm.backends.propagation.backend import Propagation

    program, angles, words = _chain_circuit()
    return lambda: -Propagation(program, words, 1e-3).expval(angles[None], words).value.sum(), float


def monoprop_energy():
    """It gets the circuit with the Bell pairs already moved into H, which leaves only rotations."""
    import monoprop

    from pennylane_varqbm.ansatz.bell import before_bell, bell_last

    def operator(terms):
        paulis = {monoprop.Pauli("".join(own.values()), list(own)): c for c, own in terms}
        return monoprop.PauliOperator(paulis, 60)

    program, angles, words = _chain_circuit()
    moved = bell_last(program, 30)
    rotations = (dict(zip(g.wires, g.word, strict=True)) for g in moved.program.gates if g.word)
    gates = [monoprop.ExpGate(operator([(-0.5, letters)])) for letters in rotations]
    circuit = monoprop.Circuit(gates, 60, (angles * moved.signs).tolist(), [])
    placed = ({k: p for k, p in enumerate(own) if p != "I"} for own in words)
    negative = operator([before_bell(letters, moved.partners) for letters in placed])
    propagate = monoprop.PauliPropagator.from_circuit
    return lambda: -propagate(circuit, negative, cutoff=60, lower_atol=1e-4).expval(), float


def _generic(rotate, entangle, params):
    """Three layers of RY and RZ on 16 wires, each followed by a chain of CNOTs."""
    for layer in range(3):
        for place, axis in enumerate("YZ"):
            for wire in range(16):
                rotate(axis, params[32 * layer + 16 * place + wire], wire)
        for wire in range(15):
            entangle(wire, wire + 1)


_GENERIC = np.random.default_rng(0).uniform(0, 1, 96)


def ours_metric():
    def circuit(params):
        _generic(lambda axis, *at: getattr(qp, f"R{axis}")(*at), lambda *w: qp.CNOT(w), params)

    solver = vq.VarQITE(vq.Ansatz(circuit, _GENERIC))
    return lambda: solver.mclachlan({"Z" + "I" * 15: 1.0})[0], np.linalg.norm


def tensorcircuit_metric():
    """The score is the metric's norm. It differs from ours by the 1e-4 × I that qng adds."""
    import tensorcircuit as tc
    from tensorcircuit import experimental

    backend = tc.set_backend("jax")
    tc.set_dtype("complex128")

    def state(params):
        circuit = tc.Circuit(16)

        def rotate(axis, angle, wire):
            getattr(circuit, f"r{axis.lower()}")(wire, theta=angle)

        _generic(rotate, circuit.cnot, params)
        return circuit.state()

    metric, params = backend.jit(experimental.qng(state)), backend.convert_to_tensor(_GENERIC)
    metric(params).block_until_ready()  # Compiles.
    return lambda: metric(params).block_until_ready(), lambda found: np.linalg.norm(found.real)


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
