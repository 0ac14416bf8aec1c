"""Gibbs states of Pauli strings by TeNPy's purification, as a reference and as a contestant."""

import logging

import numpy as np


def cool(hamiltonian, betas, step, cutoff, group=1):
    """The energy at each of the ascending betas, by ``PurificationTEBD``."""
    engine, model, psi = _engine(hamiltonian, step, cutoff, group)
    energies, done = [], 0
    for beta in betas:
        if (count := round(beta / step) - done) > 0:
            engine.update_imag(N_steps=count)
            done += count
        energies.append(model.bond_energies(psi).sum().real)
    return np.array(energies)


def shots(hamiltonian, in_x, rng):
    """Exact rows of bits at β = 1. Each cell is read in X where ``in_x`` is true, and else in Z."""
    engine, _, psi = _engine(hamiltonian, 0.025, 1e-12, 1)
    engine.update_imag(N_steps=40)
    psi.canonical_form()
    rotations = np.array([np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5])
    bits, vectors = np.empty(in_x.shape, int), np.ones((len(in_x), 1))
    for site in range(psi.L):
        tensor = psi.get_B(site).transpose(["vL", "p", "q", "vR"]).to_ndarray()
        branches = np.tensordot(vectors, tensor, 1)
        branches = np.einsum("rsp,rpqv->rsqv", rotations[in_x[:, site].astype(int)], branches)
        branches = branches.reshape(len(in_x), 4, -1)
        sums = (np.abs(branches) ** 2).sum(axis=2).cumsum(axis=1)
        drawn = (rng.random((len(in_x), 1)) * sums[:, -1:] > sums).sum(axis=1)
        bits[:, site], vectors = drawn // 2, branches[np.arange(len(in_x)), drawn]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return bits


def _engine(hamiltonian, step, cutoff, group):
    """Every ``group`` wires make one site, and a word may join only neighbouring sites."""
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.linalg import np_conserved
    from tenpy.models.lattice import Chain
    from tenpy.models.model import NearestNeighborModel
    from tenpy.networks.purification_mps import PurificationMPS
    from tenpy.networks.site import Site

    from tests.reference import matrix

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    length, size = len(next(iter(hamiltonian))) // group, 2**group
    site = Site(np_conserved.LegCharge.from_trivial(size))
    bonds = np.zeros((length, size**2, size**2), complex)
    for word, coeff in hamiltonian.items():
        first = min((len(word) - len(word.lstrip("I"))) // group, length - 2)
        letters = word[first * group : (first + 2) * group]
        assert letters.strip("I") == word.strip("I")
        bonds[first + 1] += matrix({letters: coeff})
    legs, labels = [site.leg] * 2 + [site.leg.conj()] * 2, ["p0", "p1", "p0*", "p1*"]
    operators = [
        np_conserved.Array.from_ndarray(
            np.real_if_close(bond).reshape([size] * 4), legs, labels=labels
        )
        for bond in bonds[1:]
    ]
    lattice = Chain(length, site, bc="open", bc_MPS="finite")
    model = NearestNeighborModel(lattice, [None, *operators])
    psi = PurificationMPS.from_infiniteT(lattice.mps_sites(), bc="finite", unit_cell_width=length)
    truncation = {"chi_max": 400, "svd_min": 1e-12, "trunc_cut": cutoff**0.5}

    engine = PurificationTEBD(psi, model, {"trunc_params": truncation})
    engine.calc_U(2, step / 2, type_evo="imag")
    return engine, model, psi


def correlators(n, anisotropy, beta, source, times, step, cutoff):
    """⟨Zⱼ(t) Z⟩ of an XXZ chain of spins 1/2, at times that are equally spaced from zero.

    The ancillas run backwards, and Sᶻ is conserved. The formula is of the fourth order.
    """
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPSEnvironment
    from tenpy.networks.purification_mps import PurificationMPS

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    model = XXZChain({"L": n, "Jxx": 1.0, "Jz": anisotropy, "hz": 0.0, "bc_MPS": "finite"})
    cold = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="finite", unit_cell_width=n)
    truncation = {"chi_max": 400, "svd_min": 1e-12, "trunc_cut": cutoff**0.5}
    cooling = {"trunc_params": truncation | {"trunc_cut": 1e-5}, "dt": 0.025}
    PurificationTEBD(cold, model, cooling).run_imaginary(beta / 2)
    cold.canonical_form()
    moved, count = cold.copy(), round(times[1] / step)
    moved.apply_local_op(source, 2 * moved.sites[source].get_op("Sz"), unitary=True)
    options = {"dt": times[1] / count, "N_steps": count, "order": 4}
    engine = PurificationTEBD(
        moved, model, options | {"trunc_params": truncation, "disentangle": "backwards"}
    )
    found = []
    for time in times:
        if time:
            engine.run()
        found.append(2 * MPSEnvironment(cold, moved).expectation_value("Sz"))
    return np.transpose(found)
