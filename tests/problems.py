"""Hamiltonians and circuits that the tests and benchmarks share."""

import functools
import itertools

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

PAPER = {
    "H1": {"Z": 1.0},
    "H2": {"ZZ": 1.0, "ZI": -0.2, "IZ": -0.2, "XI": 0.3, "IX": 0.3},
    "H3": {"ZZI": 2.0, "IZZ": 1.0, "IZI": -0.5},
    "H4": {"ZZII": 2.0, "IZZI": 1.0, "IZIZ": -0.5},
    "H5": {"ZZIII": 2.0, "IZZII": 1.0, "IZIIZ": -0.5},
}
H2 = PAPER["H2"]
COMPLEX = {"ZY": 0.7, "XI": -0.4, "ZI": 0.3}
BELL = np.array([0.5, 0, 0, 0.5])
ZNE = functools.partial(
    qp.noise.mitigate_with_zne,
    scale_factors=[1, 3],
    folding=qp.noise.fold_global,
    extrapolate=qp.noise.richardson_extrapolate,
)


def word(n, letters):
    return "".join(letters.get(k, "I") for k in range(n))


def ising(n):
    couplings = {word(n, {k: "Z", k + 1: "Z"}): -1.0 for k in range(n - 1)}
    return couplings | {word(n, {k: "X"}): -1.0 for k in range(n)}


def heisenberg(n):
    return {word(n, {k: p, k + 1: p}): 1.0 for k in range(n - 1) for p in "XYZ"}


def torus(side, field):
    """-ΣZZ - field ΣX on a periodic square lattice."""
    n, sites = side**2, itertools.product(range(side), repeat=2)
    ends = [
        (side * i + j, (side * i + (j + 1) % side, side * ((i + 1) % side) + j)) for i, j in sites
    ]
    bonds = {word(n, {a: "Z", b: "Z"}): -1.0 for a, others in ends for b in others}
    return bonds | {word(n, {k: "X"}): -field for k in range(n)}


def total(n, letter):
    return {word(n, {k: letter}): 1.0 for k in range(n)}


def chain_strengths(n, seed=None):
    """The couplings and fields of a chain: all 1, or with a seed uniform on [0.5, 1.5]."""
    values = (
        np.ones(2 * n) if seed is None else np.random.default_rng(seed).uniform(0.5, 1.5, 2 * n)
    )
    return values[: n - 1], values[n:]


def cluster(n):
    """Three sites that the default circuit follows poorly, beside free spins."""
    hard = {"ZZI": -1.0, "IZZ": -1.0, "IXI": -0.5, "IIZ": -1.0}
    free = {word(n, {k: "X"}): -0.3 for k in range(3, n)}
    return {letters.ljust(n, "I"): value for letters, value in hard.items()} | free


def hubbard(sites, repulsion):
    return qp.spin.fermi_hubbard("chain", [sites], hopping=1.0, coulomb=repulsion)


def half_filled(sites, repulsion):
    """The Hubbard chain at μ = U / 2, and its spin along z, as Pauli strings."""
    n = 2 * sites
    number = sum((qp.I(k) - qp.Z(k)) / 2 for k in range(n))
    sentence = qp.simplify(hubbard(sites, repulsion) - repulsion / 2 * number).pauli_rep
    hamiltonian = {word(n, key): float(np.real(value)) for key, value in sentence.items()}
    return hamiltonian, {word(n, {k: "Z"}): (-1) ** (k + 1) / 4 for k in range(n)}


def parity(share, odd):
    """Four bits, whose parity is the given one with this chance."""
    return np.array([share if k.bit_count() % 2 == odd else 1 - share for k in range(16)]) / 8


def xx_ring(n):
    bonds = {word(n, {k: "X", (k + 1) % n: "X"}): -1.0 for k in range(n)}
    return bonds | {word(n, {k: "Z"}): -0.5 for k in range(n)}


def random_two_local(n, count, seed):
    words = ["".join(w) for w in itertools.product("IXYZ", repeat=n) if n - 2 <= w.count("I") < n]
    rng = np.random.default_rng(seed)
    chosen = rng.choice(words, min(count, len(words)), replace=False).tolist()
    return dict(zip(chosen, rng.uniform(-1, 1, count), strict=False))


def user_ansatz():
    """Two system wires and two ancillas: complex, with shared, scaled and controlled angles."""

    def circuit(params):
        for k in (0, 1):
            qp.Hadamard(k)
            qp.CNOT([k, k + 2])
        qp.S(2)
        qp.PauliRot(params[0], "YY", [0, 2])
        qp.IsingXY(2 * params[1], [1, 3])
        qp.CRY(params[2] - params[0], [0, 1])
        qp.adjoint(qp.RX)(params[3], 0)
        qp.T(1)

    return vq.Ansatz(circuit, np.zeros(4), wires=range(4))


ON_DEVICES = [
    f"{device}/{method}"
    for device in ("default.qubit", "lightning.qubit")
    for method in ("state", "hadamard", "overlap")
]
BACKENDS = ["kernel", "propagation", *ON_DEVICES]


def solver_on(backend, ansatz=None, **settings):
    """A solver for ``"kernel"``, ``"propagation"`` without truncation, or ``"device/method"``."""
    if backend == "propagation":
        settings |= {"method": backend, "cutoff": 0}
    elif backend != "kernel":
        device, method = backend.split("/")
        settings |= {"device": qp.device(device), "method": method}
    return vq.VarQITE(ansatz, **settings)


def split(hamiltonian):
    """The terms of a model, and the θ that gives this Hamiltonian."""
    return list(hamiltonian), np.array(list(hamiltonian.values()))


def spin_model(n, bonds, letters="XYZ"):
    """Spins 1/2 with the coupling J on each bond (a, b, J)."""
    return {word(n, {a: p, b: p}): coupling / 4 for a, b, coupling in bonds for p in letters}


def j1_j2(n, j2=0.0):
    bonds = [(k, k + 1, 1.0) for k in range(n - 1)]
    return spin_model(n, bonds + [(k, k + 2, j2) for k in range(n - 2) if j2])


def ladder(length):
    """Numbered leg by leg."""
    legs = [(k, k + 1, 1.0) for k in range(2 * length - 1) if k != length - 1]
    return spin_model(2 * length, legs + [(k, k + length, 1.0) for k in range(length)])


def xx_chain(couplings):
    return spin_model(len(couplings) + 1, [(k, k + 1, j) for k, j in enumerate(couplings)], "XY")


def rydberg(n, blockade=10.0):
    """Σ (0.625 X - 1.2 n) + blockade Σ nᵢnⱼ / r⁶, without its constant."""
    terms = {word(n, {k: "X"}): 0.625 for k in range(n)} | {
        word(n, {k: "Z"}): 0.6 for k in range(n)
    }
    for a, b in itertools.combinations(range(n), 2):
        terms[word(n, {a: "Z", b: "Z"})] = strength = blockade / (b - a) ** 6 / 4
        for k in (a, b):
            terms[word(n, {k: "Z"})] -= strength
    return terms


def random_chain(n, rng, reach=3):
    """About three words for each wire, of any letters within ``reach``, on shuffled wires."""
    order, terms = rng.permutation(n).tolist(), {}
    for start in rng.integers(n, size=3 * n):
        sites = order[start : start + rng.integers(1, reach + 1)]
        letters = [rng.choice(list("XYZ")), *rng.choice(list("IXYZ"), len(sites) - 1)]
        terms[word(n, dict(zip(sites, letters, strict=True)))] = rng.uniform(-1, 1)
    return terms


def square_bonds(rows, columns, periodic=True, diagonals=False):
    """The bonds (a, b, 1) of a lattice. With diagonals in one direction it is triangular."""
    steps = [(0, 1), (1, 0), (1, 1)][: 2 + diagonals]
    return [
        (columns * i + j, columns * ((i + down) % rows) + (j + right) % columns, 1.0)
        for i, j, (down, right) in itertools.product(range(rows), range(columns), steps)
        if periodic or (i + down < rows and j + right < columns)
    ]


def ising_on(n, bonds, field):
    """-ΣZZ - field ΣX."""
    couplings = {word(n, {a: "Z", b: "Z"}): -coupling for a, b, coupling in bonds}
    return couplings | {word(n, {k: "X"}): -field for k in range(n)}


def ring(n):
    return [(k, (k + 1) % n, 1.0) for k in range(n)]


def kagome_bonds():
    """The periodic cluster of 12: two by two cells, each with an upward and a downward triangle."""

    def site(x, y, corner):
        return 3 * (2 * (x % 2) + y % 2) + corner

    triangles = [
        triangle
        for x, y in itertools.product(range(2), repeat=2)
        for triangle in (
            [site(x, y, 0), site(x, y, 1), site(x, y, 2)],
            [site(x, y, 0), site(x - 1, y, 1), site(x, y - 1, 2)],
        )
    ]
    return [(a, b, 1.0) for each in triangles for a, b in itertools.combinations(each, 2)]
