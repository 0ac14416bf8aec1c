"""Real time beside exact results and peers: python -m benchmarks.real_time [SECTION ...]"""

import numpy as np
import pennylane as qp
from scipy.linalg import expm

import pennylane_varqbm as vq
from pennylane_varqbm.ansatz.program import two_qubit_gates
from pennylane_varqbm.ansatz.shortening import shortened
from pennylane_varqbm.ansatz.trotter import Trotter
from pennylane_varqbm.operators.dynamics import Sums
from tests import reference
from tests.problems import heisenberg, ising, random_chain, spin_model, square_bonds, word

from . import tenpy_peer
from .harness import run_sections, timed, warned

OMEGAS = np.linspace(-8, 10, 181)


def _chain(n, anisotropy):
    sizes = {"X": 0.25, "Y": 0.25, "Z": anisotropy / 4}
    return {word(n, {k: p, k + 1: p}): sizes[p] for k in range(n - 1) for p in sizes if sizes[p]}


def _waves(phases):
    """Sᶻ at each momentum, given its phase on each site."""
    n = phases.shape[1]
    return [qp.dot(np.exp(1j * row) / (2 * n**0.5), [*map(qp.Z, range(n))]) for row in phases]


def circuits(seeds):
    """⟨Zⱼ(t) Z₂⟩ of six spins at β = 1 up to t = 5, against SciPy's exponential."""
    times, spins = np.linspace(0, 5, 11), [word(6, {k: "Z"}) for k in range(6)]
    problems = {"Ising": ising(6), "Heisenberg": _chain(6, 1.0), "Heisenberg × 4": heisenberg(6)}
    problems["Random"] = random_chain(6, np.random.default_rng(0))
    print(
        "| Chain | Exact | Kernel | Its time | 2,000 shots: within two errors | Circuits, CNOTs |"
    )
    for name, hamiltonian in problems.items():
        rho = reference.gibbs(hamiltonian)
        wanted = [
            reference.correlator(rho, hamiltonian, {z: 1}, {spins[2]: 1}, times) for z in spins
        ]
        call, state = (spins, spins[2], times), vq.VarQITE().gibbs(hamiltonian)
        exact = np.abs(vq.Exact().gibbs(hamiltonian).correlator(*call) - wanted).max()
        found, seconds = timed(state.correlator, *call)
        measured = state.on(qp.device("lightning.qubit"), 2000, seed=seeds[0])
        price, (shots, stderr) = (
            measured.resources(correlator=call),
            measured.correlator(*call, stderr=True),
        )
        print(
            f"| {name} | {exact:.0e} | {np.abs(found - wanted).max():.4f} | {seconds:.1f} s | "
            f"{np.mean(np.abs(shots - wanted) < 2 * stderr):.0%} | {price.circuits}, "
            f"{price.two_qubit_gates // price.circuits:,} each |"
        )


def free_chain(_):
    """⟨Zⱼ(t) Z⟩ of 100 XX spins at β = 2 up to t = 10, from the end and from the middle."""
    times, spins = np.linspace(0, 10, 21), [*map(qp.Z, range(100))]

    def ours(source):
        return (
            vq.MatrixProduct().gibbs(_chain(100, 0.0), 2.0).correlator(spins, spins[source], times)
        )

    for source in (0, 50):
        wanted, (found, seconds) = (
            reference.free_chain(100, 2.0, source, times),
            timed(ours, source),
        )
        print(f"| From site {source} | {seconds:.1f} s, {np.abs(found - wanted).max():.1e} |")
    for cutoff in (1e-6, 1e-8):
        found, seconds = timed(tenpy_peer.correlators, 100, 0.0, 2.0, 50, times, 0.5, cutoff)
        print(f"| TeNPy, cutoff {cutoff:g} | {seconds:.1f} s, {np.abs(found - wanted).max():.1e} |")


def structure_factor(_):
    """S(k, ω) of 40 Heisenberg spins at β = 2, for 21 momenta, from times up to 6."""
    n, width, momenta = 40, 3.5 / 6, np.linspace(0, np.pi, 21)
    waves, state = (
        _waves(np.outer(momenta, range(n))),
        vq.MatrixProduct().gibbs(_chain(n, 1.0), 2.0),
    )
    found, seconds = timed(state.spectrum, waves, OMEGAS, width)
    static = [state.expval(qp.adjoint(wave) @ wave).real for wave in waves[::5]]
    missed = np.abs(np.trapezoid(found[::5], OMEGAS) / static - 1).max()
    print(f"| All 40 sites | {seconds:.0f} s | sum rule {missed:.1e} |")
    print(f"| Its stated error, of its peak | {state.error('spectrum') / found.max():.1e} |")


def one_site(_):
    """The part of that spectrum which starts on the middle site, beside TeNPy's.

    The error is that under the spectrum's window, against a far lower cutoff.
    """
    n, times, spins = 40, np.linspace(0, 6, 13), [*map(qp.Z, range(40))]
    window = np.exp(-((3.5 / 6 * times) ** 2) / 2)

    def ours(**settings):
        state = vq.MatrixProduct(**settings).gibbs(_chain(n, 1.0), 2.0)
        return state.correlator(spins, spins[20], times)

    wanted = ours(cutoff=1e-7)
    contestants = {"MatrixProduct": ours}
    for cutoff in (1e-5, 1e-6, 1e-7):
        arguments = n, 1.0, 2.0, 20, times, 0.5, cutoff
        contestants[f"TeNPy, cutoff {cutoff:g}"] = lambda a=arguments: tenpy_peer.correlators(*a)
    for name, contestant in contestants.items():
        found, seconds = timed(contestant)
        errors = np.abs(found - wanted)
        print(f"| {name} | {seconds:.1f} s | {errors.max():.1e} | {(errors * window).max():.1e} |")


def lattice(seeds):
    """S(k, ω) of Heisenberg tori at β = 2 from times up to 6, for five momenta, and ⟨Zⱼ(t) Z₀⟩."""
    momenta = np.pi / 2 * np.array([[1, 0], [2, 0], [2, 1], [2, 2], [1, 1]])
    for rows in (3, 4):
        n, times = 4 * rows, np.linspace(0, 6, 13)
        hamiltonian = spin_model(n, square_bonds(rows, 4))
        waves = _waves(momenta @ np.array(np.divmod(range(n), 4)))
        state = vq.Lanczos(seed=seeds[0]).gibbs(hamiltonian, 2.0)
        calls = {"spectrum": (waves, OMEGAS, 3.5 / 6)}
        calls["correlator"] = [*map(qp.Z, range(n))], qp.Z(0), times
        for name, call in calls.items():
            found, seconds = timed(getattr(state, name), *call)
            line = f"| {rows} × 4 | {name} | {seconds:.0f} s | stated {state.error(name):.1e} |"
            if rows == 3:
                wanted = getattr(vq.Exact().gibbs(hamiltonian, 2.0), name)(*call)
                line += (
                    f" {np.abs(found - wanted).max():.1e} from Exact, of {abs(wanted).max():.2f} |"
                )
            if name == "spectrum":
                static = [state.expval(qp.adjoint(wave) @ wave).real for wave in waves]
                line += f" sum rule {np.abs(np.trapezoid(found, OMEGAS) / static - 1).max():.1e} |"
            print(line)


def _layers(n, count):
    """The words of an Ising chain, layer after layer."""
    couplings = [word(n, {k: "Z", k + 1: "Z"}) for k in (*range(0, n - 1, 2), *range(1, n - 1, 2))]
    fields = [word(n, {k: "X"}) for k in range(n)]
    return fields + (couplings + fields) * count


def _ansatz(words, start):
    def circuit(params):
        for angle, letters in zip(params, words, strict=True):
            qp.PauliRot(angle, letters, range(len(letters)))

    return vq.Ansatz(circuit, start)


def qiskit(seeds):
    """16 Euler steps to t = 0.5 with one shift, from random angles.

    Qiskit takes one step too many unless their sum is exact in floating point.
    """
    from qiskit.circuit import ParameterVector, QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_algorithms import TimeEvolutionProblem, VarQRTE
    from qiskit_algorithms.gradients import DerivativeType, ReverseEstimatorGradient, ReverseQGT
    from qiskit_algorithms.time_evolvers.variational import RealMcLachlanPrinciple

    def solve(metric, force):
        return np.linalg.solve(metric + 1e-3 * np.eye(len(force)), force)

    for n, count in [(2, 1), (4, 2), (6, 2)]:
        words, hamiltonian = _layers(n, count), ising(n)
        start = np.random.default_rng(seeds[0]).uniform(0.2, 1.2, len(words))
        circuit = QuantumCircuit(n)
        for angle, letters in zip(ParameterVector("w", len(words)), words, strict=True):
            wires = [k for k, letter in enumerate(letters) if letter != "I"]
            (circuit.rzz if wires[1:] else circuit.rx)(angle, *wires)
        operator = SparsePauliOp.from_list([(w[::-1], c) for w, c in hamiltonian.items()])
        gradient = ReverseEstimatorGradient(DerivativeType.IMAG)
        principle = RealMcLachlanPrinciple(ReverseQGT(), gradient)
        peer = VarQRTE(circuit, start, principle, lse_solver=solve, num_timesteps=16)
        theirs, slow = timed(peer.evolve, TimeEvolutionProblem(operator, 0.5))

        def ours(words=words, start=start, hamiltonian=hamiltonian):
            solver = vq.VarQRTE(_ansatz(words, start), 16, regularization=vq.DiagonalShift(1e-3))
            return solver.evolve(hamiltonian, 0.5)

        state, quick = min((warned(timed, ours)[0] for _ in range(3)), key=lambda pair: pair[1])
        distance = np.abs(state.params - theirs.parameter_values[-1]).max()
        print(f"| {n} wires | {distance:.0e} | {slow:.2f} s | {slow / quick:.0f}× |")


def gates(_):
    """All spins up, under the critical Ising chain of six: CNOTs at equal 1 - F."""
    hamiltonian = ising(6)
    trotter = Trotter(Sums(tuple(hamiltonian), np.array([[*hamiltonian.values()]])))
    for time, count in [(1.0, 3), (2.0, 5), (5.0, 8)]:
        wanted = expm(-1j * time * reference.matrix(hamiltonian))[:, 0]
        ansatz = _ansatz(words := _layers(6, count), np.zeros(len(words)))
        error = 1 - warned(vq.VarQRTE(ansatz).evolve, hamiltonian, time)[0].fidelity()
        for steps in range(1, 1000):
            circuit = trotter.gates([time / steps] * steps)
            tape = qp.tape.QuantumScript([g.operation((), range(6)) for g in circuit], [qp.state()])
            if 1 - abs(np.vdot(wanted, qp.device("default.qubit", 6).execute(tape))) ** 2 < error:
                break
        cnots = [two_qubit_gates(shortened(each)) for each in (ansatz.program.gates, circuit)]
        print(f"| t = {time:g} | {error:.1e} | VarQRTE {cnots[0]} | Trotter {cnots[1]} |")


if __name__ == "__main__":
    sections = [circuits, free_chain, structure_factor, one_site, lattice, qiskit, gates]
    run_sections(__doc__, sections, 1)
