"""Errors and refusals of readings under propagation: python -m benchmarks.readings

Each chain has 20 to 60 sites and a hard spot. The references owe nothing to the package: free
fermions for transverse Ising chains, and for the others a cluster with a classical tail.
"""

import numpy as np

import pennylane_varqbm as vq
from tests import reference
from tests.problems import ising, random_two_local, word

from .harness import run_sections


def fermions(rng, n, beta):
    """A chain with a few strong bonds and fields. Weak fields let correlations reach far."""
    couplings, fields = rng.uniform(0.5, 1.5, n - 1), rng.uniform(0.1, 1.0, n) * rng.uniform(0.2, 1)
    spot = rng.integers(2, n - 6)
    couplings[spot : spot + 2] *= rng.uniform(1.5, 3)
    fields[spot + 1] = rng.uniform(0.5, 3)
    pairs = [(spot + k, spot + k + 1) for k in range(-1, 3)] + [(spot - 1, spot + 3), (0, n - 1)]
    pairs += [(i, min(i + d, n - 1)) for d in (3, 6, 10, 15) for i in rng.integers(0, n - 4, 1)]
    wanted = reference.ising_strings(couplings, fields, beta, pairs)
    readings = {word(n, {i: "Z", j: "Z"}): z for (i, j), z in zip(pairs, wanted, strict=True)}
    means = reference.ising_means(couplings, fields, beta)[n - 1 :]
    readings |= {word(n, {k: "X"}): means[k] for k in range(spot, spot + 3)}
    return dict(zip(ising(n), -np.r_[couplings, fields], strict=True)), readings


def tailed(rng, n, beta):
    """A random cluster of three sites and one more, on which a chain of ZZ bonds hangs."""
    head = {w + "I": 1.5 * c for w, c in random_two_local(3, 4, rng.integers(1 << 30)).items()}
    head["IIZZ"], bonds = -rng.uniform(0.5, 1.5), rng.uniform(1.0, 2.0, n - 4)
    hamiltonian = {w.ljust(n, "I"): c for w, c in head.items()}
    hamiltonian |= {word(n, {k + 3: "Z", k + 4: "Z"}): -c for k, c in enumerate(bonds)}
    rho = reference.gibbs(head, beta)

    def mean(letters):
        return np.vdot(reference.matrix({letters: 1}), rho).real

    readings = {w.ljust(n, "I"): mean(w) for w in [*head, "ZZII", "IZZI", "XIII"]}
    for far in (4, 9, 15, n - 1):  # Each bond of the tail multiplies by its own mean.
        passed = np.tanh(beta * bonds[: far - 3]).prod()
        readings[word(n, {2: "Z", far: "Z"})] = mean("IIZZ") * passed
        readings[word(n, {3: "Z", far: "Z"})] = passed
    return hamiltonian, readings


def rates(seeds):
    errors, refused_chains, refused_readings = [], 0, 0
    for seed in seeds:
        rng = np.random.default_rng(5000 + seed)
        n, beta = int(rng.integers(20, 61)), rng.uniform(0.4, 1.4)
        hamiltonian, wanted = (tailed if seed % 2 else fermions)(rng, n, beta)
        try:
            state = vq.VarQITE(method="propagation").gibbs(hamiltonian, beta)
        except vq.SolverError:
            refused_chains += 1
            continue
        for letters, value in wanted.items():
            try:
                errors.append(abs(state.expval({letters: 1}) - value))
            except vq.SolverError:
                refused_readings += 1
    print(f"{refused_chains} chains and {refused_readings} further readings are refused.")
    print(f"Of {len(errors)} that are given, the worst is {max(errors):.3f} off.")


if __name__ == "__main__":
    run_sections(__doc__, [rates], 20)
