"""What the defaults promise, against SciPy's expm: python -m benchmarks.defaults [SECTION ...]

Nothing is set. Each error is given in multiples of what docs/accuracy.md allows.
"""

import collections
import itertools
import warnings

import numpy as np
import pennylane as qp
from scipy.special import rel_entr

import pennylane_varqbm as vq
from tests import reference
from tests.problems import half_filled, heisenberg, random_chain, spin_model, torus, total, word

from .harness import apart, release, run_sections, timed

DRAW = 1  # Raise it after a change that these problems have prompted.


def _edges(rng, n):
    """A chain, a ring, a ladder or a strip of triangles."""
    chain = [(k, k + 1) for k in range(n - 1)]
    further = [(k, k + 2) for k in range(n - 2)]
    return [chain, [*chain, (0, n - 1)][: n - (n == 2)], chain[::2] + further, chain + further][
        rng.integers(4)
    ]


def _ising(rng, n):
    signs = rng.choice([-1, 1], 1 if rng.random() < 0.5 else 3 * n)
    terms = zip(_edges(rng, n), itertools.cycle(signs.tolist()))
    bonds = {word(n, {a: "Z", b: "Z"}): float(sign) for (a, b), sign in terms}
    return bonds | dict.fromkeys(total(n, "X"), -rng.uniform(0.3, 2.5))


def _xxz(rng, n):
    edges, anisotropy = _edges(rng, n), rng.choice([1, rng.uniform(-1, 2)])
    terms = spin_model(n, [(*edge, 1.0) for edge in edges], "XY")
    terms |= spin_model(n, [(*edge, anisotropy) for edge in edges], "Z")
    return (
        terms | dict.fromkeys(total(n, "Z"), rng.uniform(0, 0.5)) if rng.random() < 0.3 else terms
    )


def _hubbard(rng, n):
    return half_filled(min(3, max(2, n // 2)), rng.uniform(1, 8))[0]


def _complex(rng, n):
    """A Dzyaloshinskii-Moriya chain in a tilted field, or random words that span three wires."""
    if rng.random() < 0.5:
        return random_chain(n, rng)
    terms, twist = spin_model(n, [(k, k + 1, 1.0) for k in range(n - 1)]), rng.uniform(0.05, 0.3)
    for k in range(n - 1):
        terms |= {word(n, {k: "X", k + 1: "Y"}): twist, word(n, {k: "Y", k + 1: "X"}): -twist}
    return terms | dict.fromkeys(total(n, "Y"), rng.uniform(0.1, 0.5))


def excesses(state, hamiltonian, beta):
    """The errors of a state in the first four rows of the table, and of its distribution."""
    n, rho = len(state.wires), reference.gibbs(hamiltonian, beta)
    found, energy = state.density_matrix(), np.vdot(reference.matrix(hamiltonian), rho).real
    heat, field = reference.heat_capacity(hamiltonian, beta), total(n, "Z")
    chi = reference.susceptibility(hamiltonian, field, beta)
    words = qp.pauli_decompose(found - rho, check_hermitian=False, pauli=True)
    return {
        "1 - F": (1 - reference.fidelity(found, rho)) / max(5e-4, 1e-4 * n),
        "Energy": abs(state.energy / energy - 1) / 0.005,
        "Any word": max(map(abs, words.values()), default=0) * 2**n / 0.01,
        "Heat capacity": abs(state.heat_capacity - heat) / max(0.05 * heat, 0.01 * n),
        "Susceptibility": abs(state.susceptibility(field) - chi) / max(0.05 * chi, 0.01 * n),
        "KL": rel_entr(rho.diagonal().real.clip(0), state.probs()).sum() / (5e-4 * n),
    }


def _report(rows, refused, seconds):
    worst = ", ".join(f"{name} {max(row[name] for row in rows):.2f}" for name in rows[0])
    outside = sum(max(row.values()) > 1 for row in rows)
    print(f"{len(rows)} are given, {outside} outside the table; {refused} refused; none warns.")
    print(f"The worst: {worst}.")
    print(
        "Seconds: median {:.2g}, 90 % {:.2g}, most {:.3g}.".format(
            *np.quantile(seconds, [0.5, 0.9, 1])
        )
    )


def states(seeds):
    """Problems of 2 to 7 wires, at β from 0.3 to 10."""
    rows, seconds, refused = [], [], 0
    for seed in seeds:
        rng = np.random.default_rng([DRAW, seed])
        hamiltonian = (_ising, _xxz, _hubbard, _complex)[seed % 4](rng, int(rng.integers(2, 8)))
        beta = 0.3 * (10 / 0.3) ** rng.random()
        try:
            state, took = timed(vq.VarQITE().gibbs, hamiltonian, beta)
            rows.append(excesses(state, hamiltonian, beta))
            seconds.append(took)
        except vq.SolverError as error:
            refused += 1
            print(f"Problem {seed}: {error}")
    _report(rows, refused, seconds)


def cold_model(rng):
    """A chain with random kinds of couplings and fields of sizes 1 to 3, and a word to read."""
    n = int(rng.integers(2, 6))
    pairs = rng.choice(["ZZ", "XX", "YY"], rng.integers(1, 3), replace=False)
    terms = [word(n, {k: p[0], k + 1: p[1]}) for p in pairs for k in range(n - 1)]
    terms += [word(n, {k: rng.choice(["X", "Z"])}) for k in range(n)]
    theta = rng.uniform(1, 3, len(terms)) * rng.choice([-1, 1], len(terms))
    return terms, theta, terms[rng.integers(len(terms))]


def gradient_excesses(terms, theta, observable, outcome):
    """For four functions of θ, the error of the gradient against differences of SciPy's expm."""
    model, n = vq.QBM(terms), len(observable)
    row = [format(outcome, f"0{n}b")]

    @qp.qnode(qp.device("lightning.qubit"))
    def template(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.pauli.string_to_pauli_word(observable))

    def exactly(theta):
        hamiltonian = dict(zip(terms, theta, strict=True))
        rho, log_z = reference.gibbs(hamiltonian), reference.log_partition(hamiltonian, 1.0)
        mean, log_p = np.vdot(reference.matrix({observable: 1}), rho), np.log(rho[outcome, outcome])
        return np.real([mean, mean, log_p, -log_p - log_z])

    functions = {
        "The template": template,
        "expval": lambda theta: model.expval(theta, observable),
        "log_prob": lambda theta: model.log_prob(theta, row)[0],
        "free_energy": lambda theta: model.free_energy(theta, row)[0],
    }
    pairs = zip(functions.items(), reference.differences(exactly, theta, 1e-4), strict=True)
    for (name, function), wanted in pairs:
        try:
            error = np.linalg.norm(qp.grad(function)(qp.numpy.array(theta)) - wanted)
        except vq.SolverError:
            yield name, None
        else:
            yield name, error / max(0.1 * np.linalg.norm(wanted), 0.01)


def gradients(seeds):
    """Cold models of 2 to 5 spins. The row is drawn evenly, so it is mostly a rare one."""
    found = collections.defaultdict(list)
    for seed in seeds:
        rng = np.random.default_rng([DRAW, 1, seed])
        terms, theta, observable = cold_model(rng)
        outcome = int(rng.integers(2 ** len(observable)))
        for name, excess in gradient_excesses(terms, theta, observable, outcome):
            found[name].append(excess)
    print("| Gradient of | Refused | Outside the table | Median | Worst |")
    for name, all_found in found.items():
        given = np.array([excess for excess in all_found if excess is not None])
        cells = len(all_found) - len(given), (given > 1).sum(), np.median(given), given.max()
        print("| {} | {} | {} | {:.2f} | {:.2f} |".format(name, *cells))


def _prepared(hamiltonian, beta):
    warnings.simplefilter("ignore")
    vq.VarQITE().gibbs(heisenberg(7), 0.01)  # Compiles.
    state, seconds = timed(vq.VarQITE().gibbs, hamiltonian, beta)
    return seconds, max(excesses(state, hamiltonian, beta).values()), state.params.size


def hard(_):
    """Two large problems, beside the last release."""
    for name, *problem in [("Heisenberg 8", heisenberg(8), 2), ("3 × 3", torus(3, 3.04), 1)]:
        with release():
            before = apart(_prepared, *problem)
        now = apart(_prepared, *problem)
        cells = (
            f"{s:.1f} s, {excess:.2f} of the table, {q} parameters"
            for s, excess, q in (now, before)
        )
        print(f"| {name}", *cells, f"{now[0] / before[0]:.2f}× |", sep=" | ")


def short(_):
    """The compact family with a request. Its two-qubit gates are counted in OpenQASM."""
    ring = {word(6, {k: "Z", (k + 1) % 6: "Z"}): -1.0 for k in range(6)}
    ring |= dict.fromkeys(total(6, "X"), -0.5)
    for beta, infidelity in [(1, 0.005), (2, 0.001)]:
        state = vq.VarQITE("compact", infidelity=infidelity).gibbs(ring, beta)
        error = 1 - reference.fidelity(state.density_matrix(), reference.gibbs(ring, beta))
        gates = sum(line.startswith(("cx ", "cz ")) for line in state.to_openqasm().splitlines())
        print(f"| β = {beta} | 1 - F = {error:.1e} | {gates} CNOTs |")


if __name__ == "__main__":
    warnings.simplefilter("error", vq.VarQBMWarning)
    run_sections(__doc__, [states, gradients, hard, short], 200)
