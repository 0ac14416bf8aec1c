"""Stated errors and refusals beside the true errors: python -m benchmarks.errors [--seeds N]

Each seed draws one problem. The references are Exact, transfer matrices and free fermions.
"""

import itertools
import warnings

import numpy as np
import pennylane as qp
from scipy.special import logsumexp

import pennylane_varqbm as vq
from tests import reference
from tests.problems import random_chain, split, word, xx_chain

from .harness import run_sections, warned

DRAW = 3  # Raise it after a change that these problems have prompted.
NAMES = ("energy", "log_partition", "entropy", "heat_capacity")


def read(state, reading):
    return getattr(state, reading) if isinstance(reading, str) else state.expval(reading)


def by_exact(hamiltonian, beta):
    state = vq.Exact().gibbs(hamiltonian, beta)
    return [(own, read(state, own)) for own in (*NAMES, qp.Z(1))]


def spins(rng, n):
    """XXZ couplings on a chain, a ring or a ladder, which may be equal or very unequal."""
    edges = [(k, k + 1) for k in range(n - 1)]
    edges = [edges, [*edges, (0, n - 1)], edges[::2] + [(k, k + 2) for k in range(n - 2)]]
    spread, terms = rng.choice([0, 0.3, 2]), {}
    xy, zz, x, z = rng.choice([0, 0, 1, -1, 0.4], 4) + np.array([0, 0.6, 0, 0])
    for i, j in edges[rng.integers(3)]:
        size = np.exp(spread * rng.normal())
        for letter, coupling in zip("XYZ", (xy, xy, -zz), strict=True):
            terms[word(n, {i: letter, j: letter})] = size * coupling
    terms |= {word(n, {k: p}): h for k in range(n) for p, h in (("X", x), ("Z", z / 3))}
    return {letters: size for letters, size in terms.items() if size}


def small(rng, beta):
    n = int(rng.integers(4, 9))
    hamiltonian = spins(rng, n) if rng.random() < 0.7 else random_chain(n, rng)
    return hamiltonian, by_exact(hamiltonian, beta)


def fermions(rng, beta):
    couplings = np.exp(rng.choice([0, 1]) * rng.normal(size=rng.integers(11, 20)))
    with np.errstate(over="ignore"):
        energy, log_z, heat = reference.xx_thermodynamics(couplings, beta)
    wanted = energy, log_z, beta * energy + log_z, heat
    return xx_chain(couplings), list(zip(NAMES, wanted, strict=True))


def competing(rng, beta, rungs=16):
    """A classical ladder whose one phase has the entropy, and whose other has the energy."""
    a, b, rung, leg = rng.uniform([-0.49, 0.45, -0.6, -3], [-0.35, 0.55, -0.5, -1])
    n, (za, zb) = 2 * rungs, np.array([*itertools.product([1, -1], repeat=2)]).T
    terms = {word(n, {k: "Z", k + 2: "Z"}): leg for k in range(0, n - 2, 2)}
    for k in range(0, n, 2):
        terms |= {word(n, {k: "Z"}): a, word(n, {k + 1: "Z"}): b}
        terms[word(n, {k: "Z", k + 1: "Z"})] = rung
    own = -beta * (a * za + b * zb + rung * za * zb)
    logs = own
    for _ in range(rungs - 1):
        logs = own + logsumexp(logs - beta * leg * np.outer(za, za), axis=1)
    last = np.exp(logs - logsumexp(logs)) @ za
    return terms, [("log_partition", logsumexp(logs)), (qp.Z(n - 2), last)]


def compared(solve, problems):
    """For each reading, its true size and error, its stated error, and whether it has warned."""
    found, refused, refused_readings = [], 0, 0
    for hamiltonian, beta, wanted in problems:
        try:
            state = warned(solve, hamiltonian, beta)[0]
        except vq.SolverError:
            refused += 1
            continue
        for reading, value in wanted:
            try:
                own, has_warned = warned(read, state, reading)
            except vq.SolverError:
                refused_readings += 1
                continue
            stated = warned(state.error, reading)[0]
            found.append((abs(value), abs(own - value), stated, has_warned))
    size, error, stated, has_warned = np.transpose(found)
    is_far = error > np.maximum(0.05 * size, 0.02)
    covered, tight = error <= 3 * stated + 1e-9 * (1 + size), stated <= 10 * error + 1e-3
    silent = is_far & (has_warned == 0)
    counts = len(found), refused, refused_readings, is_far.sum(), silent.sum()
    return " | ".join([*map(str, counts), f"{covered.mean():.1%}", f"{tight.mean():.1%} |"])


def matrix_product(seeds):
    problems = []
    for seed in seeds:
        rng = np.random.default_rng([DRAW, seed])
        beta, kind = 10 ** rng.uniform(-1, 6), [small, small, small, fermions, competing][seed % 5]
        hamiltonian, wanted = kind(rng, beta)
        problems.append((hamiltonian, beta, wanted))
    print("| Solver | Readings | Refused: states | readings | Far off | Silent | Covered | Tight |")
    print("| `MatrixProduct` |", compared(vq.MatrixProduct().gibbs, problems))


def circuits(seeds):
    problems = []
    for seed in seeds[:21]:
        rng = np.random.default_rng([DRAW, 1, seed])
        beta, hamiltonian = 10 ** rng.uniform(-1, 0.5), spins(rng, int(rng.integers(3, 5)))
        problems.append((hamiltonian, beta, by_exact(hamiltonian, beta)))

    def measured(hamiltonian, beta):
        return vq.VarQITE().gibbs(hamiltonian, beta).on(qp.device("default.qubit"), 10_000, seed=0)

    for method in ("kernel", "mps", "propagation"):
        print(f"| `VarQITE`, {method} |", compared(vq.VarQITE(method=method).gibbs, problems))
    print("| `VarQITE`, 10,000 shots |", compared(measured, problems))


def rows(seeds):
    """All rows of 8 sites in X, Y and Z, against amplitudes in extended precision."""
    bits = np.array([*itertools.product([0, 1], repeat=8)])
    counts = {solver: np.zeros(4, int) for solver in (vq.Exact(), vq.MatrixProduct())}
    for seed in seeds[:4]:
        rng = np.random.default_rng([DRAW, 2, seed])
        hamiltonian, beta = spins(rng, 8), rng.uniform(0.5, 4)
        for letter, turn in zip("XYZ", reference.TURNS, strict=True):
            wanted = _log_diagonal(hamiltonian, beta, turn)
            for solver, total in counts.items():
                terms, theta = split(hamiltonian)
                model = vq.QBM(terms, beta=beta, solver=solver)
                # The likely rows come apart from the rare ones, whose refusal would cover them.
                for part in np.array_split(np.argsort(wanted), 8):
                    try:
                        found, has_warned = warned(
                            model.log_prob, theta, vq.Snapshots(bits[part], letter)
                        )
                    except vq.SolverError:
                        total += [len(part), 0, 0, len(part)]
                        continue
                    is_far = np.abs(found - wanted[part]) > 0.5
                    total += [len(part), is_far.sum(), is_far.sum() * (not has_warned), 0]
    for solver, (count, far, silent, refused) in counts.items():
        print(f"{solver}: of {count} rows, {far} are over 0.5 nats off, {silent} in silence.")
        print(f"{refused} were in calls that were refused.")


def _log_diagonal(hamiltonian, beta, turn):
    """By squaring a short step in the turned basis, where a small entry keeps its digits."""
    turned = {p: (turn @ np.array(m) @ turn.conj().T).round() for p, m in reference.PAULIS.items()}
    total = 0
    for letters, size in hamiltonian.items():
        product = np.ones((1, 1))
        for letter in letters:
            product = np.kron(product, turned[letter])
        total = total + size * product
    squarings = int(np.log2(beta * np.linalg.norm(total, 2))) + 1
    step = (-beta / 2 ** (squarings + 1) * total).astype(np.clongdouble)
    root = np.eye(256, dtype=np.clongdouble)
    for order in range(16, 0, -1):
        root = np.eye(256) + step @ root / order
    for _ in range(squarings):
        root = root @ root
        root /= np.abs(root).max()
    logs = np.log((np.abs(root) ** 2).sum(axis=1))
    return (logs - np.logaddexp.reduce(logs)).astype(float)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [matrix_product, circuits, rows], 35)
