"""PennyLane's gates with real parameters, and McLachlan's step for them by finite differences.

Each entry of a table takes 24 parameters, of which it uses the first few, and four wires.
"""

import warnings

import numpy as np
import pennylane as qp
from scipy import sparse

import pennylane_varqbm as vq

SIZE, SHIFT = 24, 1e-3
_ONE = np.array([1, 1, 0, 0])


def _plain(name, wires):
    gate = getattr(qp, name)
    return lambda x, w: gate(*x[: gate.num_params], wires=w[:wires])


def _shaped(x, *shape):
    return x[: int(np.prod(shape))].reshape(shape)


def _unit(x, size):
    return (x[:size] + 0.3) / qp.math.sqrt(qp.math.sum((x[:size] + 0.3) ** 2))


def _chance(x):
    return qp.math.sin(x[0]) ** 2 / 4


def _unitary(x):
    return qp.Rot.compute_matrix(x[0], x[1] + 0.4, x[2])


def _block(weights, wires):
    qp.RY(weights[0], wires[0])
    qp.CRX(weights[1], wires)


def _terms(w):
    return [qp.Y(w[0]), qp.X(w[0]) @ qp.X(w[1])]


def _commuting(w):
    return qp.Hamiltonian([0.8, -0.4], [qp.X(w[0]) @ qp.Y(w[1]), qp.Y(w[0]) @ qp.X(w[1])])


def _two_rotations(time, angle, wires):
    qp.RX(time * angle, wires[0])
    qp.IsingZZ(time, wires)


_BY_WIRES = {
    1: "RX RY RZ Rot PhaseShift U1 U2 U3 GlobalPhase",
    2: "CRX CRY CRZ CRot CPhase ControlledPhaseShift CPhaseShift00 CPhaseShift01 CPhaseShift10 "
    "IsingXX IsingXY IsingYY IsingZZ PSWAP FermionicSWAP SingleExcitation SingleExcitationMinus "
    "SingleExcitationPlus",
    3: "MultiRZ",
    4: "DoubleExcitation DoubleExcitationMinus DoubleExcitationPlus OrbitalRotation",
}
GATES = {name: _plain(name, n) for n, names in _BY_WIRES.items() for name in names.split()} | {
    "PauliRot": lambda x, w: qp.PauliRot(x[0], "XIY", w[:3]),
    "PCPhase": lambda x, w: qp.PCPhase(x[0], 3, w[:2]),
    "SpecialUnitary": lambda x, w: qp.SpecialUnitary(x[:3], w[:1]),
    "QubitUnitary": lambda x, w: qp.QubitUnitary(_unitary(x), w[:1]),
    "ControlledQubitUnitary": lambda x, w: qp.ControlledQubitUnitary(_unitary(x), w[:2]),
    "DiagonalQubitUnitary": lambda x, w: qp.DiagonalQubitUnitary(qp.math.exp(1j * x[:4]), w[:2]),
    "BlockEncode": lambda x, w: qp.BlockEncode(_shaped(x, 2, 2) / 9, w[:2]),
    "AllSinglesDoubles": lambda x, w: qp.AllSinglesDoubles(x[:2], w, _ONE, [w[::2]], [w]),
    "AmplitudeAmplification": lambda x, w: qp.AmplitudeAmplification(qp.RY(x[0], w[0]), qp.Z(w[0])),
    "AngleEmbedding": lambda x, w: qp.AngleEmbedding(x[:3], w[:3], "Y"),
    "ApproxTimeEvolution": lambda x, w: qp.ApproxTimeEvolution(qp.dot(x[:2], _terms(w)), x[2], 2),
    "ArbitraryStatePreparation": lambda x, w: qp.ArbitraryStatePreparation(x[:6], w[:2]),
    "ArbitraryUnitary": lambda x, w: qp.ArbitraryUnitary(x[:15], w[:2]),
    "BasicEntanglerLayers": lambda x, w: qp.BasicEntanglerLayers(_shaped(x, 2, 3), w[:3]),
    "BasisRotation": lambda x, w: qp.BasisRotation(w[:2], qp.RY.compute_matrix(x[0] + 0.3)),
    "CommutingEvolution": lambda x, w: qp.CommutingEvolution(_commuting(w), x[0]),
    "ControlledSequence": lambda x, w: qp.ControlledSequence(qp.RX(x[0], w[0]), w[1:3]),
    "FABLE": lambda x, w: qp.FABLE(qp.math.sin(_shaped(x, 2, 2)) / 2, w[:3]),
    "FermionicDoubleExcitation": lambda x, w: qp.FermionicDoubleExcitation(x[0], w[:2], w[2:]),
    "FermionicSingleExcitation": lambda x, w: qp.FermionicSingleExcitation(x[0], w[:3]),
    "GQSP": lambda x, w: qp.GQSP(qp.RX(x[6], w[0]), _shaped(x, 3, 2), w[1]),
    "GateFabric": lambda x, w: qp.GateFabric(_shaped(x, 1, 1, 2), w, _ONE, include_pi=True),
    "HilbertSchmidt": lambda x, w: qp.HilbertSchmidt(qp.RY(x[0], w[0]), qp.H(w[1])),
    "LocalHilbertSchmidt": lambda x, w: qp.LocalHilbertSchmidt(qp.CRY(x[0], w[:2]), qp.CZ(w[2:])),
    "IQP": lambda x, w: qp.IQP(x[:2], 2, [[[0]], [[0, 1]]]),
    "IQPEmbedding": lambda x, w: qp.IQPEmbedding(x[:3], w[:3]),
    "MERA": lambda x, w: qp.MERA(w, 2, _block, 2, _shaped(x, 5, 2)),
    "MPS": lambda x, w: qp.MPS(w, 2, _block, 2, _shaped(x, 3, 2)),
    "TTN": lambda x, w: qp.TTN(w, 2, _block, 2, _shaped(x, 3, 2)),
    "ParticleConservingU1": lambda x, w: qp.ParticleConservingU1(_shaped(x, 1, 3, 2), w, _ONE),
    "ParticleConservingU2": lambda x, w: qp.ParticleConservingU2(_shaped(x, 1, 7), w, _ONE),
    "PrepSelPrep": lambda x, w: qp.PrepSelPrep(qp.dot(x[:2] + 2, _terms(w)), w[2:3]),
    "Qubitization": lambda x, w: qp.Qubitization(qp.dot(x[:2] + 2, _terms(w)), w[2:3]),
    "QAOAEmbedding": lambda x, w: qp.QAOAEmbedding(x[6:9], _shaped(x, 1, 6), w[:3]),
    "QDrift": lambda x, w: qp.QDrift(qp.dot([0.3, 0.5], _terms(w)), x[0], n=3, seed=1),
    "QSVT": lambda x, w: qp.QSVT(qp.RX(x[2], w[0]), [qp.RZ(x[0], w[0]), qp.RZ(x[1], w[0])]),
    "QuantumMonteCarlo": lambda x, w: qp.QuantumMonteCarlo(
        _unit(x, 2) ** 2, lambda k: 0.2 + k / 2, w[:2], w[2:3]
    ),
    "QuantumPhaseEstimation": lambda x, w: qp.QuantumPhaseEstimation(
        qp.RX(x[0], w[0]), estimation_wires=w[1:3]
    ),
    "RandomLayers": lambda x, w: qp.RandomLayers(_shaped(x, 2, 3), w[:3]),
    "Reflection": lambda x, w: qp.Reflection(qp.RY(x[0], w[0]), x[1]),
    "Select": lambda x, w: qp.Select([qp.RX(x[0], w[0]), qp.RY(x[1], w[1])], w[2:3]),
    "SelectPauliRot": lambda x, w: qp.SelectPauliRot(x[:4], w[:2], w[2], "Y"),
    "SimplifiedTwoDesign": lambda x, w: qp.SimplifiedTwoDesign(x[4:7], _shaped(x, 1, 2, 2), w[:3]),
    "StronglyEntanglingLayers": lambda x, w: qp.StronglyEntanglingLayers(
        _shaped(x, 1, 3, 3), w[1:]
    ),
    "TrotterProduct": lambda x, w: qp.TrotterProduct(qp.dot(x[:2], _terms(w)), x[2], n=2, order=2),
    "TrotterizedQfunc": lambda x, w: qp.TrotterizedQfunc(
        x[0], x[1], qfunc=_two_rotations, n=2, wires=w[:2]
    ),
    "TwoLocalSwapNetwork": lambda x, w: qp.TwoLocalSwapNetwork(
        w[:3], lambda index, wires, param: qp.CRY(param, wires), x[:3]
    ),
    "UCCSD": lambda x, w: qp.UCCSD(x[:2], w, [w[:3]], [[w[:2], w[2:]]], _ONE),
    "kUpCCGSD": lambda x, w: qp.kUpCCGSD(_shaped(x, 1, 6), w, init_state=_ONE),
}
# These need their wires in |0…0⟩.
PREPARATIONS = {
    "StatePrep": lambda x, w: qp.StatePrep(_unit(x, 4), w[:2]),
    "AmplitudeEmbedding": lambda x, w: qp.AmplitudeEmbedding(x[:4] + 0.3, w[:2], normalize=True),
    "MottonenStatePreparation": lambda x, w: qp.MottonenStatePreparation(_unit(x, 4), w[:2]),
    "MultiplexerStatePreparation": lambda x, w: qp.MultiplexerStatePreparation(_unit(x, 4), w[:2]),
    "Superposition": lambda x, w: qp.Superposition(_unit(x, 2), [[1, 1], [0, 1]], w[:2], w[2]),
    "SumOfSlatersPrep": lambda x, w: qp.SumOfSlatersPrep(_unit(x, 2), w[:2], (1, 2)),
    "QROMStatePreparation": lambda x, w: qp.QROMStatePreparation(_unit(x, 2), w[:1], w[1:3], w[3:]),
    "MPSPrep": lambda x, w: qp.MPSPrep(
        [_unit(x, 4).reshape(2, 2), np.eye(2)], w[:2], w[2:3], right_canonicalize=True
    ),
}
_CHANNELS = "AmplitudeDamping BitFlip DepolarizingChannel PhaseDamping PhaseFlip"
CHANNELS = {
    name: lambda x, w, name=name: getattr(qp, name)(_chance(x), w[0]) for name in _CHANNELS.split()
} | {
    "GeneralizedAmplitudeDamping": lambda x, w: qp.GeneralizedAmplitudeDamping(_chance(x), 1, w[0]),
    "PauliError": lambda x, w: qp.PauliError("X", _chance(x), w[0]),
    "ResetError": lambda x, w: qp.ResetError(_chance(x), 0.1, w[0]),
    "ThermalRelaxationError": lambda x, w: qp.ThermalRelaxationError(_chance(x), 1, 1, 1, w[0]),
    "QubitChannel": lambda x, w: qp.QubitChannel([_unitary(x)], w[0]),
    "QubitDensityMatrix": lambda x, w: qp.QubitDensityMatrix(_unitary(x) * np.eye(2), w[0]),
}
_OF_OTHER_SYSTEMS = {
    1: "TRX TRY TRZ CatState CoherentState CubicPhase DisplacedSqueezedState Displacement Kerr "
    "QuadraticPhase Rotation SqueezedState Squeezing ThermalState",
    2: "Beamsplitter ControlledAddition ControlledPhase CrossKerr TwoModeSqueezing",
}
# Gates of qutrits and of light.
NO_QUBITS = {name: _plain(name, n) for n, row in _OF_OTHER_SYSTEMS.items() for name in row.split()}
ARITHMETIC = {
    "evolve": lambda x, w: qp.evolve(0.8 * qp.Y(w[0]), x[0]),
    "evolve of a sum": lambda x, w: qp.evolve(qp.sum(_commuting(w), 0.3 * qp.I(w[0])), x[0]),
    "evolve with a moving weight": lambda x, w: qp.evolve(qp.s_prod(x[1], qp.X(w[0])), x[0]),
    "evolve of a matrix": lambda x, w: qp.evolve(qp.Hermitian(np.diag([0.3, -1.0]), w[0]), x[0]),
    "evolve of a sparse matrix": lambda x, w: qp.evolve(
        qp.SparseHamiltonian(sparse.csr_matrix(np.diag([0.3, -1.0])), w[0]), x[0]
    ),
    "a fixed evolve": lambda x, w: qp.evolve(qp.sum(*_terms(w)), 0.7),
    "exp": lambda x, w: qp.exp(qp.X(w[0]) @ qp.Y(w[1]), -1j * x[0]),
    "exp of an imaginary word": lambda x, w: qp.exp(0.5j * qp.Y(w[0]), x[0]),
    "prod": lambda x, w: qp.RX(x[0], w[0]) @ qp.CRY(x[1], w[:2]),
    "a root": lambda x, w: qp.pow(qp.RY(x[0], w[0]), 0.5),
    "a moving power": lambda x, w: qp.pow(qp.RY(0.7, w[0]), x[0]),
    "change_op_basis": lambda x, w: qp.change_op_basis(qp.RX(x[0], w[0]), qp.CRZ(x[1], w[:2])),
    "a function": lambda x, w: qp.RY(qp.math.sin(x[0] * x[1]) + x[2] ** 2, w[0]),
    "an array of parameters": lambda x, w: qp.AngleEmbedding([x[0], 2 * x[1]], w[:2]),
    "cost_layer": lambda x, w: qp.qaoa.cost_layer(
        x[0], qp.Hamiltonian([0.4, 1.3], [qp.Z(w[0]) @ qp.Z(w[1]), qp.Z(w[2])])
    ),
}
# Each takes a function of no arguments that queues gates, and a further wire.
MODIFIERS = {
    "plain": lambda gates, wire: gates(),
    "adjoint": lambda gates, wire: qp.adjoint(gates)(),
    "ctrl": lambda gates, wire: qp.ctrl(gates, wire)(),
    "ctrl on 0": lambda gates, wire: qp.ctrl(gates, wire, control_values=0)(),
    "square": lambda gates, wire: qp.pow(qp.prod(gates)(), 2),
}
TRANSFORMS = {
    "none": lambda qnode: qnode,
    "compile": qp.compile,
    **{
        name: getattr(qp.transforms, name)
        for name in (
            "split_non_commuting",
            "split_to_single_terms",
            "merge_rotations",
            "cancel_inverses",
            "commute_controlled",
            "single_qubit_fusion",
            "combine_global_phases",
            "undo_swaps",
        )
    },
}
WIRES = [0, 1, 2, 3, 4]
_WORDS = ["ZZIII", "IXYII", "XIIIZ", "IIZXI", "YIIYI", "IIIZX", "IIIII"]
with qp.QueuingManager.stop_recording():
    H = qp.dot(
        [0.7, -0.4, 0.3, 0.9, -0.6, 0.5, 0.2],
        [*map(qp.pauli.string_to_pauli_word, _WORDS)],
    )


def mixing(seed):
    """Fixed gates that leave no wire in a special state."""
    angles = np.random.default_rng(seed).uniform(0.3, 2.8, (1, len(WIRES), 3))
    qp.StronglyEntanglingLayers(angles, WIRES)


def velocity(gates, x):
    """McLachlan's ω̇ for a function that queues gates, from differences of PennyLane's states."""

    @qp.qnode(qp.device("default.qubit", wires=WIRES), diff_method=None)
    def state(x):
        gates(x)
        return qp.state()

    psi, tangents = state(x), np.zeros((len(x), 1 << len(WIRES)), complex)
    for k, shift in enumerate(1e-5 * np.eye(len(x))):
        if not np.array_equal(above := state(x + shift), psi):
            pair = [
                each * np.exp(1j * np.angle(np.vdot(each, psi)))
                for each in (above, state(x - shift))
            ]
            tangents[k] = (pair[0] - pair[1]) / 2e-5
    metric = (tangents.conj() @ tangents.T).real  # The tangents are orthogonal to the state.
    force = -(tangents.conj() @ qp.matrix(H, WIRES) @ psi).real
    return np.linalg.solve(metric + SHIFT * np.eye(len(x)), force)


def stepped(gates, points, transform=TRANSFORMS["none"]):
    """The ω̇ that one optimizer takes at each point in turn."""

    @transform
    @qp.qnode(qp.device("default.qubit"))
    def energy(x):
        gates(x)
        return qp.expval(H)

    optimizer = vq.VarQITEOptimizer(1e-7, "kernel", regularization=vq.DiagonalShift(SHIFT))
    return [(optimizer.step(energy, x) - x) / 1e-7 for x in points]


def around(name, modifier="plain", wires=(0, 1, 2, 3)):
    """One entry of the tables within fixed gates, and a rotation about the last parameter."""
    entry = (GATES | PREPARATIONS | CHANNELS | NO_QUBITS | ARITHMETIC)[name]

    def gates(x):
        if name not in PREPARATIONS:
            mixing(1)
        MODIFIERS[modifier](lambda: entry(x, list(wires)), 4)
        mixing(2)
        qp.RY(x[-1], 0)

    return gates


def outcome(gates, points, transform=TRANSFORMS["none"]):
    """ "right", "wrong", or the error with which the steps are refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            found = stepped(gates, points, transform)
        except (ValueError, TypeError) as error:
            return error
        wanted = [velocity(gates, x) for x in points]
    return "right" if np.allclose(found, wanted, rtol=1e-3, atol=1e-4) else "wrong"
