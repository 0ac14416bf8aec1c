"""Answers from SciPy, PennyLane's simulator and finite differences, with none of our code."""

import functools

import numpy as np
import pennylane as qp
from scipy.linalg import expm, expm_frechet, svdvals

PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
# To the eigenbases of X, Y and Z.
TURNS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.eye(2) * 2**0.5]) / 2**0.5


def matrix(hamiltonian):
    return sum(
        coeff * functools.reduce(np.kron, [np.array(PAULIS[p]) for p in word])
        for word, coeff in hamiltonian.items()
    )


def gibbs(hamiltonian, beta=1.0):
    rho = expm(-beta * matrix(hamiltonian))
    return rho / rho.trace()


def log_partition(hamiltonian, beta=1.0):
    return np.log(expm(-beta * matrix(hamiltonian)).trace().real)


def ising_means(couplings, fields, beta=1.0):
    """Each ⟨ZZ⟩ and then each ⟨X⟩ of the open chain -Σ J ZZ - Σ h X, by free fermions."""
    left, energies, right = np.linalg.svd(np.diag(fields) + np.diag(couplings, 1))
    correlations = left * np.tanh(beta * energies) @ right
    return np.r_[np.diag(correlations, 1), np.diag(correlations)]


def circuit_fidelity(state, hamiltonian, beta):
    """Of a state's circuit on PennyLane's simulator, for Pauli strings or an operator."""

    @qp.qnode(qp.device("default.qubit", wires=state.circuit_wires))
    def amplitudes():
        state.circuit()
        return qp.state()

    is_plain = isinstance(hamiltonian, dict)
    operator = matrix(hamiltonian) if is_plain else qp.matrix(hamiltonian, state.wires)
    wanted, found = expm(-beta * operator), amplitudes().reshape(len(operator), -1)
    return fidelity(found @ found.conj().T, wanted / wanted.trace())


def circuit_means(state, words):
    """The means of Pauli strings in a state's circuit, on PennyLane's simulator."""

    @qp.qnode(qp.device("default.qubit"))
    def rho():
        state.circuit()
        return qp.density_matrix(state.wires)

    return np.array([np.vdot(matrix({word: 1}), rho()).real for word in words])


def ising_strings(couplings, fields, beta, pairs):
    """⟨ZᵢZⱼ⟩ of the chain of :func:`ising_means` for each pair, by Wick's theorem."""
    left, energies, right = np.linalg.svd(np.diag(fields) + np.diag(couplings, 1))
    correlations = left * np.tanh(beta * energies) @ right
    return np.array([np.linalg.det(correlations[i:j, i + 1 : j + 1]) for i, j in pairs])


def cnots(state):
    """The wires of each CNOT in a state's circuit, after PennyLane's decomposition."""
    tape = qp.tape.make_qscript(state.circuit)()
    (lowered,), _ = qp.transforms.decompose(
        tape, gate_set={"CNOT", "RX", "RY", "RZ", "Hadamard", "GlobalPhase"}
    )
    return [tuple(gate.wires) for gate in lowered.operations if len(gate.wires) > 1]


def fidelity(rho, sigma):
    def root(state):
        values, vectors = np.linalg.eigh(state)
        return vectors * np.sqrt(values.clip(0))

    return svdvals(root(rho).conj().T @ root(sigma)).sum() ** 2


def differences(function, point, step=1e-5):
    """The Jacobian by central differences, with the derivative's axis last."""
    shifts = step * np.eye(len(point))
    columns = [np.subtract(function(point + s), function(point - s)) for s in shifts]
    return np.stack(columns, axis=-1) / (2 * step)


def mclachlan(circuit, params, hamiltonian, wires):
    """A and C from differences of the state on default.qubit."""

    @qp.qnode(qp.device("default.qubit", wires=wires))
    def state(params):
        circuit(params)
        return qp.state()

    psi, tangents = state(params), differences(state, params)
    operator = matrix(hamiltonian)
    image = (operator @ psi.reshape(len(operator), -1)).ravel()
    phases = psi.conj() @ tangents
    metric = tangents.conj().T @ tangents - np.outer(phases.conj(), phases)
    return metric.real, -(tangents.conj().T @ image).real


def heat_capacity(hamiltonian, beta):
    rho, operator = gibbs(hamiltonian, beta), matrix(hamiltonian)
    return beta**2 * (np.vdot(operator @ operator, rho) - np.vdot(operator, rho) ** 2).real


def susceptibility(hamiltonian, observable, beta):
    """By SciPy's derivative of the matrix exponential."""
    operator, field = matrix(hamiltonian), matrix(observable)
    field = field - np.vdot(field, gibbs(hamiltonian, beta)).real * np.eye(len(field))
    weights, change = expm_frechet(-beta * operator + 0j, beta * field + 0j)
    return np.vdot(field, change).real / weights.trace().real


def ising_heat(couplings, fields, beta):
    """The heat capacity of the chain of :func:`ising_means`."""
    energies = beta * svdvals(np.diag(fields) + np.diag(couplings, 1))
    return ((energies / np.cosh(energies)) ** 2).sum()


def shadow(rho, shots, rng):
    """Shots of a density matrix in random bases."""
    n = len(rho).bit_length() - 1
    recipes, bits = rng.integers(3, size=(shots, n)), np.empty((shots, n), int)
    kinds, which = np.unique(recipes, axis=0, return_inverse=True)
    for k, kind in enumerate(kinds):
        turn, own = functools.reduce(np.kron, TURNS[kind]), which.ravel() == k
        probs = np.einsum("ij,jk,ik->i", turn, rho, turn.conj()).real.clip(0)
        drawn = rng.choice(len(rho), own.sum(), p=probs / probs.sum())
        bits[own] = drawn[:, None] >> np.arange(n)[::-1] & 1
    return qp.ClassicalShadow(bits, recipes)


def xx_thermodynamics(couplings, beta):
    """The energy, ln Z and heat capacity of Σ J (XX + YY) / 4, by free fermions."""
    levels = np.linalg.eigvalsh(np.diag(couplings, -1) / 2)
    x = beta * levels / 2
    return -levels @ np.tanh(x) / 2, np.logaddexp(x, -x).sum(), ((x / np.cosh(x)) ** 2).sum()


def effect(bit, axis, errors):
    """The operator of one reading along a Bloch vector. NaN is a gap."""
    if np.isnan(bit):
        return np.eye(2)
    up = (np.eye(2) + matrix(dict(zip("XYZ", axis, strict=True)))) / 2
    zero = (1 - errors[0]) * up + errors[1] * (np.eye(2) - up)
    return np.eye(2) - zero if bit else zero


def row_log_probs(rho, bits, axes, errors):
    """``axes`` has a vector for each cell, and ``errors`` a pair for each wire."""
    rows = (map(effect, row, own, errors) for row, own in zip(bits, axes, strict=True))
    return np.log([np.trace(functools.reduce(np.kron, row) @ rho).real for row in rows])


def misread(bits, errors, gaps, rng):
    """The bits with readout errors, and with this share of gaps."""
    seen = bits ^ (rng.random(bits.shape) < np.take(errors, bits))
    return np.where(rng.random(bits.shape) < gaps, np.nan, seen)


def canonical(hamiltonian, beta, groups):
    """ρ and ln Z in the block that has a count on each group of positions."""
    whole = matrix(hamiltonian)
    n = len(whole).bit_length() - 1
    bits = np.arange(len(whole))[:, None] >> np.arange(n)[::-1] & 1
    inside = np.all([bits[:, list(own)].sum(axis=1) == k for own, k in groups.items()], axis=0)
    rho = np.zeros_like(whole)
    rho[np.ix_(inside, inside)] = expm(-beta * whole[np.ix_(inside, inside)])
    return rho / rho.trace(), np.log(rho.trace().real)


def canonical_fermions(hopping, count, beta):
    """The energy and ln Z of free fermions: Z is a symmetric polynomial of the levels' weights."""
    levels = np.linalg.eigvalsh(hopping)
    sums, energies = np.eye(count + 1)[0], np.zeros(count + 1)
    for level, weight in zip(levels, np.exp(-beta * levels), strict=True):
        energies[1:] += weight * (energies[:-1] + level * sums[:-1])
        sums[1:] += weight * sums[:-1]
    return energies[-1] / sums[-1], np.log(sums[-1])


def xx_ring_thermodynamics(n, beta):
    """The energy, ln Z and heat capacity of Σ (XX + YY) / 4 on a ring, by free fermions.

    An even number of them has antiperiodic ends, and an odd number periodic ones.
    """
    sums = np.zeros(3)
    for count in range(n + 1):
        levels = np.cos(2 * np.pi * (np.arange(n) + (count + 1) % 2 / 2) / n)
        moments = np.zeros((3, count + 1))  # Σ Eᵏ exp(-βE) for each number of fermions.
        moments[0, 0] = 1
        for level in levels:
            z, first, second = np.exp(-beta * level) * moments[:, :-1]
            moments[:, 1:] += [z, first + level * z, second + 2 * level * first + level**2 * z]
        sums += moments[:, -1]
    energy = sums[1] / sums[0]
    return energy, np.log(sums[0]), beta**2 * (sums[2] / sums[0] - energy**2)


def correlator(rho, hamiltonian, first, second, times):
    """⟨first(t) second⟩."""
    operator, first, second = map(matrix, (hamiltonian, first, second))
    turns = [expm(-1j * time * operator) for time in times]
    return np.array([np.trace(rho @ u.conj().T @ first @ u @ second) for u in turns])


def free_chain(n, beta, source, times):
    """⟨Zⱼ(t) Z⟩ of the XX chain of spins 1/2."""
    levels, modes = np.linalg.eigh((np.eye(n, k=1) + np.eye(n, k=-1)) / 2)
    filled, phases = 1 / (1 + np.exp(beta * levels)), np.exp(1j * np.outer(levels, times))
    holes, particles = (modes * modes[source] * each for each in (filled, 1 - filled))
    return 4 * (holes @ phases) * (particles @ phases.conj())
