"""Wide states on fake chips, and training with one in the loop: python -m benchmarks.chip"""

import time
import warnings

import numpy as np
import pennylane as qp
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeNighthawk
from scipy.sparse.linalg import expm_multiply
from scipy.special import rel_entr

import pennylane_varqbm as vq
from tests import reference
from tests.problems import chain_strengths, ising, xx_chain

from . import data
from .harness import run_sections

SHOTS = 4000


def remote(kind=FakeFez):
    backend = kind()
    return qp.device("qiskit.remote", wires=backend.num_qubits, backend=backend)


def chain(n, seed):
    """The Hamiltonian, and the means of its terms by free fermions."""
    strengths = chain_strengths(n, seed)
    hamiltonian = dict(zip(ising(n), -np.concatenate(strengths), strict=True))
    return hamiltonian, reference.ising_means(*strengths)


def report(name, state, wanted, device, shots=SHOTS):
    began, cost = time.perf_counter(), state.on(device, shots).resources()
    print(f"{name}: {cost.two_qubit_gates / cost.circuits:.0f} CZ, depth {cost.depth}", end="")
    print(f"; noiseless {state.energy / wanted - 1:+.1%}", end="", flush=True)
    for label, options in {
        "raw": {},
        "readout": {"readout_mitigation": True},
        "extrapolated": {"readout_mitigation": True, "noise_scales": (1, 3)},
    }.items():
        energy, error = state.on(device, shots, **options).expval(state.hamiltonian, stderr=True)
        print(f"; {label} {energy / wanted - 1:+.1%} ± {-error / wanted:.1%}", end="", flush=True)
    print(f"; {time.perf_counter() - began:.0f} s")


def of_chain(name, seed, kind, layers=1, shots=SHOTS):
    hamiltonian, means = chain(50, seed)
    state = vq.VarQITE("shallow", layers=layers, method="propagation").gibbs(hamiltonian)
    report(name, state, means @ list(hamiltonian.values()), remote(kind), shots)


def chains(_):
    of_chain("Uniform, fake Fez", None, FakeFez)
    of_chain("Disordered, fake Fez", 1, FakeFez)
    of_chain("Uniform, fake Nighthawk", None, FakeNighthawk)


def xx(_):
    """A chain that is not of the Ising kind, whose shallow circuit is several times longer."""
    couplings = np.ones(19)
    state = vq.VarQITE("shallow", method="propagation").gibbs(xx_chain(couplings))
    report(
        "XX chain of 20, fake Fez", state, reference.xx_thermodynamics(couplings, 1.0)[0], remote()
    )


def two_layers(_):
    of_chain("Two layers, fake Fez", None, FakeFez, 2, 100)


def lattice(_):
    hamiltonian = qp.spin.transverse_ising("rectangle", [4, 4])
    state = vq.VarQITE("shallow", method="propagation").gibbs(hamiltonian, 0.3)
    # The reference is the mean over 16 random vectors, each cooled exactly.
    matrix, rng = hamiltonian.sparse_matrix().real, np.random.default_rng(0)
    cooled = expm_multiply(-0.15 * matrix, rng.choice([-1.0, 1.0], (1 << 16, 16)))
    wanted = np.vdot(cooled, matrix @ cooled) / np.vdot(cooled, cooled)
    report("4 × 4, fake Fez", state, wanted, remote(), 100)


def trained(name, model, train, test, seeds):
    for seed in seeds:
        solver = vq.VarQITE("compact", method="kernel", device=remote(), shots=1000)
        fit = model.with_solver(solver).fit(train, seed=seed)
        sampled = fit.model.state(fit.theta).with_shots(50_000).probs(model.visible)
        spent = f"{fit.resources.jobs} jobs, {fit.resources.qpu_seconds:.0f} s"
        print(f"{name}, fake Fez: KL {rel_entr(test, sampled).sum():.4f}, {spent}, {fit.status}")


def training(seeds):
    target = np.array([0.45, 0.05, 0.1, 0.4])
    trained("The README's model", vq.QBM.ising(2, hidden=1), target, target, seeds)
    if data.has("retina_patterns.csv"):
        trained("Retina", vq.QBM.ising(4, couplings=["ZZ", "XX"]), *data.retina(4), seeds)


def moments(_):
    (hamiltonian, means), device = chain(30, 1), remote()
    wanted = vq.Moments(dict(zip(hamiltonian, means, strict=True)))
    for mitigated in (False, True):
        settings = {"method": "propagation", "device": device, "readout_mitigation": mitigated}
        model = vq.QBM(list(hamiltonian), solver=vq.VarQITE("shallow", shots=1000, **settings))
        fit = model.fit(wanted, seed=0)
        # At β = 1 the gradient is the difference of the moments, here from fresh shots.
        error = np.sqrt(np.mean(model.loss_and_grad(fit.theta, wanted)[1] ** 2))
        print(f"30 sites, fake Fez, {mitigated=}: {fit.resources.jobs} jobs, ", end="")
        print(f"{fit.status}, rms {error:.3f}, largest θ {np.abs(fit.theta).max():.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, [chains, xx, training, moments, two_layers, lattice], 3)
