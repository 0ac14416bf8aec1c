"""What must hold for any Hamiltonian, ansatz, wire labels and form of data."""

import dataclasses
import functools
import warnings
from collections import Counter

import numpy as np
import pennylane as qp
from hypothesis import example, given
from hypothesis import strategies as st

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import solver_on, split

pytestmark = tolerate_poor
coefficients = st.integers(-100, 100).map(lambda k: k / 101)
labels = st.one_of(st.integers(-3, 9), st.sampled_from(["a", "aux", "0", ("r", 1)]))
GATES = [qp.RX, qp.RY, qp.RZ, qp.PhaseShift, qp.CRY, qp.IsingXX, qp.H, qp.S, qp.T, qp.CNOT, qp.CZ]


@st.composite
def hamiltonians(draw, sizes=(1, 2, 3)):
    n = draw(st.sampled_from(sizes))
    words = st.text("IXYZ", min_size=n, max_size=n)
    return draw(st.dictionaries(words, coefficients, min_size=1, max_size=4))


@st.composite
def circuits(draw):
    """Random gates on three wires, with three parameters that they scale and share."""
    gate = st.tuples(
        st.sampled_from(GATES), st.permutations(range(3)), st.integers(0, 2), coefficients
    )
    gates = draw(st.lists(gate, min_size=1, max_size=8))

    def circuit(params):
        for kind, wires, index, scale in gates:
            kind(*[2 * scale * params[index]] * kind.num_params, wires=wires[: kind.num_wires])

    return circuit


def width(hamiltonian):
    return len(next(iter(hamiltonian)))


@given(hamiltonians(), st.floats(0, 2))
def test_states_are_physical_and_right(hamiltonian, beta):
    noisy = vq.VarQITE(steps=1, device=qp.device("default.qubit"), shots=20, seed=0)
    for solver, error in [(vq.Exact(), 1e-7), (vq.VarQITE(), 2e-3), (noisy, 1)]:
        rho = solver.gibbs(hamiltonian, beta).density_matrix()
        assert np.allclose(rho, rho.conj().T)
        assert abs(rho.trace() - 1) < 1e-10
        assert np.linalg.eigvalsh(rho).min() > -1e-10
        assert 1 - reference.fidelity(rho, reference.gibbs(hamiltonian, beta)) <= error


def told_of_noise(hamiltonian, damping):
    """Whether a warning blames the noise, and how far the noise has moved the state."""
    damp = functools.partial(
        qp.noise.insert, op=qp.AmplitudeDamping, op_args=damping, position="all"
    )
    ansatz = vq.Ansatz.from_paper(f"H{width(hamiltonian)}")
    solver = vq.VarQITE(ansatz, 2, None, vq.Tikhonov(1e-3), qp.device("default.mixed"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ideal = solver.gibbs(hamiltonian).density_matrix()
        rho = dataclasses.replace(solver, transform=damp).gibbs(hamiltonian).density_matrix()
    is_blamed = any("Noise on the device" in str(warning.message) for warning in caught)
    return is_blamed, np.linalg.norm(rho - ideal)


@given(hamiltonians(sizes=[1]), st.floats(0, 0.5))
@example({"ZZ": 0.9, "XI": -0.5}, 0.1)
def test_noise_is_blamed_only_where_it_has_moved_the_state(hamiltonian, damping):
    is_blamed, distance = told_of_noise(hamiltonian, damping)
    assert distance > 0.005 or not is_blamed


@given(st.floats(0.7, 1), st.floats(0.3, 0.5))
def test_strong_noise_gets_the_warning(field, damping):
    assert told_of_noise({"Z": field}, damping)[0]


@given(circuits(), hamiltonians(sizes=[3]), st.lists(coefficients, min_size=3, max_size=3))
def test_backends_agree_with_pennylane(circuit, hamiltonian, params):
    params = 3 * np.array(params)
    ansatz = vq.Ansatz(circuit, params, wires=range(3))
    wanted = reference.mclachlan(circuit, params, hamiltonian, range(3))
    methods = [f"default.qubit/{method}" for method in ("state", "hadamard", "overlap")]
    for backend in ["kernel", *methods, "lightning.qubit/hadamard"]:
        found = solver_on(backend, ansatz).mclachlan(hamiltonian, params)
        assert np.allclose(found[0], wanted[0], atol=1e-8)
        assert np.allclose(found[1], wanted[1], atol=1e-8)


@given(
    hamiltonians(sizes=(1, 2)),
    st.one_of(st.none(), circuits()),
    st.sampled_from(["euler", "heun", "rk4"]),
    st.sampled_from(["kernel", "default.qubit/state", "default.qubit/hadamard"]),
)
def test_gradients_match_differences(hamiltonian, circuit, integrator, backend):
    def purified(params):
        for k in range(n):
            qp.H(k)
            qp.CNOT([k, n + k])
        qp.PauliRot(params[0], "YX", [0, n])
        qp.map_wires(circuit, {k: n + k for k in range(3)})(params)  # On ancillas only.

    n, (terms, theta) = width(hamiltonian), split(hamiltonian)
    settings = {"steps": 2, "integrator": integrator, "regularization": vq.DiagonalShift(1e-2)}
    ansatz = vq.Ansatz(purified, [0, 0.3, 0.6]) if circuit else vq.Ansatz.from_terms(terms, 1)
    model = vq.QBM(terms, [0], solver=solver_on(backend, ansatz, gradient="analytic", **settings))
    on_kernel = model.with_solver(vq.VarQITE(ansatz, **settings))
    wanted = reference.differences(lambda t: on_kernel.loss(t, [0.2, 0.8]), theta)
    assert np.allclose(model.loss_and_grad(theta, [0.2, 0.8])[1], wanted, atol=1e-6)


@given(hamiltonians(), st.lists(labels, min_size=3, max_size=3, unique=True))
def test_relabelling_wires_changes_nothing(hamiltonian, names):
    names = names[: width(hamiltonian)]
    words = [
        qp.prod(*(getattr(qp, p)([name]) for p, name in zip(word, names, strict=True)))
        for word in hamiltonian
    ]
    operator = qp.dot(list(hamiltonian.values()), words)
    for solver in (
        vq.Exact(),
        vq.VarQITE(),
        solver_on("default.qubit/hadamard", steps=1, layers=1),
    ):
        plain, named = solver.gibbs(hamiltonian), solver.gibbs(operator, wires=names)
        assert np.allclose(named.density_matrix(), plain.density_matrix(), atol=1e-9)
        assert np.allclose(named.probs([names[-1]]), plain.probs([len(names) - 1]))


@given(st.lists(st.text("01", min_size=3, max_size=3), max_size=20))
def test_forms_of_data_agree(strings):
    strings = [*strings, "010"]
    rows = np.array([[int(bit) for bit in string] for string in strings])
    model = vq.QBM.ising(3, solver=vq.Exact())
    theta = model.initial_params(0)
    wanted = -np.log(model.probs(theta)[rows @ [4, 2, 1]]).mean()
    for data in (strings, Counter(strings), rows, rows > 0, 1 - 2.0 * rows):
        assert np.isclose(model.loss(theta, data), wanted)


@given(coefficients, st.sampled_from([("euler", 1), ("heun", 2), ("rk23", 3), ("rk4", 4)]))
def test_integrators_converge_at_their_order(field, method):
    def end(steps):
        solver = vq.VarQITE(None, steps, method[0], vq.DiagonalShift(1e-2), layers=1)
        return solver.gibbs({"Z": 1.5, "X": field}).params

    coarse, fine, finest = end(16), end(32), end(64)
    order = np.log2(np.linalg.norm(coarse - fine) / np.linalg.norm(fine - finest))
    assert abs(order - method[1]) < 0.4
