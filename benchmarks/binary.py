"""The semi-quantum machine on public data: python -m benchmarks.binary [SECTION ...]

Nothing is set but ``hidden`` and the seed. Every figure is a mean test log-likelihood in nats.
"""

import contextlib
import itertools
import resource
import statistics
import time
import warnings

import numpy as np
from scipy.special import logsumexp
from sklearn.neural_network import BernoulliRBM

import pennylane_varqbm as vq
from pennylane_varqbm.learning.data.rows import Rows
from pennylane_varqbm.learning.models.semiquantum import annealing, partition
from pennylane_varqbm.learning.models.semiquantum.energy import Marginals, Weights

from . import data
from .harness import apart, run_sections

SETS = {"nltcs": 12, "plants": 50, "baudio": 50, "mushrooms": 50}


def available():
    for name, hidden in SETS.items():
        if data.has(f"binary/{name}.train.csv.gz"):
            yield name, hidden, *data.binary(name)


def summary(scores):
    return f"median {statistics.median(scores):.3f}, worst {min(scores):.3f}"


def weights_of(machine):
    return Weights(machine.visible_fields_, machine.hidden_fields_, machine.couplings_)


def backwards(machine, seed):
    """ln Z from the other direction: from the machine's samples to independent bits."""
    rng, starts = np.random.default_rng(seed), machine.sample(256, 1000 + seed)
    return -annealing.anneal_back(
        weights_of(machine), machine.fit_.model.base, starts, 5000, rng
    ).log_mean


def machines(seeds, paulis, factor):
    for name, hidden, train, _, test in available():
        scores, notes = [], []
        for seed in seeds:
            began = time.perf_counter()
            with warnings.catch_warnings(record=True, action="always") as caught:
                machine = vq.SemiQuantumRBM(factor * hidden, paulis, random_state=seed).fit(train)
                took = time.perf_counter() - began
                scores.append(machine.score(test))
                note = f"{took:.0f} s{', warned' * bool(caught)}"
                if error := machine.log_partition_error_:
                    gap = backwards(machine, seed) - machine.log_partition_
                    note += f", ln Z ± {error:.3f}, backwards {gap:+.3f}"
            notes.append(note)
        print(f"{name}, {paulis}: {summary(scores)} ({'; '.join(notes)})")


def quantum(seeds):
    machines(seeds, "ZX", 1)


def classical(seeds):
    """Twice the hidden units give as many parameters."""
    machines(seeds, "Z", 2)


def normalised(rbm, train, rows):
    """scikit-learn's machine in our form, with ln Z found as for ours."""
    W, b = rbm.components_.T.astype(float), rbm.intercept_hidden_.astype(float)
    a = rbm.intercept_visible_ / 2 + W.sum(axis=1) / 4
    weights = Weights(a, (b / 2 + W.sum(axis=0) / 4)[None], -W[:, None] / 4)
    distinct = Rows.joined(train)
    base = Marginals.of(distinct, len(train))
    found = partition.partition(weights, base, distinct, np.random.default_rng(0))
    return weights.log_weights(rows).mean() - found.value, found.error


def bernoulli(_):
    for name, hidden, train, valid, test in available():
        usual = BernoulliRBM(2 * hidden, random_state=0).fit(train)
        passes = max(20, 1_000_000 // len(train))
        tried = [
            BernoulliRBM(
                2 * hidden, learning_rate=rate, batch_size=64, n_iter=passes, random_state=0
            )
            for rate in (0.003, 0.01, 0.03)
        ]
        best = max(tried, key=lambda rbm: normalised(rbm.fit(train), train, valid)[0])
        scores = ("{:.2f} ± {:.2f}".format(*normalised(rbm, train, test)) for rbm in (usual, best))
        print(f"{name}: default {next(scores)}; rate {best.learning_rate}: {next(scores)}")


def log_partition(_):
    """Annealing against the exact sum, which the machine itself uses at these widths."""
    if data.has("binary/plants.train.csv.gz"):
        for name, width in [("nltcs", 16), ("plants", 18), ("mushrooms", 20)]:
            train = data.binary(name)[0][:, :width]
            machine = vq.SemiQuantumRBM(12, max_iter=60, random_state=0).fit(train)
            at = weights_of(machine), machine.fit_.model.base, Rows.joined(train)
            found = partition.annealed(*at, np.random.default_rng(0))
            off = found.value - logsumexp(at[0].all_log_weights())
            print(f"{name}, {width} bits: off by {off:+.4f}, with the error {found.error:.4f}")


def gaps(seeds):
    if data.has("binary/plants.train.csv.gz"):
        train, _, test = data.binary("plants")
        hidden = (np.random.default_rng(seed).random(train.shape) < 0.3 for seed in seeds)
        fits = (
            vq.SemiQuantumRBM(50, random_state=seed).fit(np.where(mask, np.nan, train))
            for seed, mask in zip(seeds, hidden, strict=True)
        )
        print("plants with 30 % gaps:", summary([machine.score(test) for machine in fits]))


def timed(estimator, rows, **options):
    began = time.perf_counter()
    estimator.fit(rows, **options)
    return time.perf_counter() - began


def speed(_):
    if data.has("binary/baudio.train.csv.gz"):
        train = data.binary("baudio")[0]
        vq.SemiQuantumRBM(2, max_iter=1).fit(train[:200])  # Compiles.
        theirs = min(timed(BernoulliRBM(100, random_state=0), train) for _ in range(3))
        ours = timed(vq.SemiQuantumRBM(50, random_state=0), train)
        print(f"baudio: {ours:.1f} s, {ours / theirs:.1f} times BernoulliRBM's {theirs:.1f} s")


def patterned(rows, bits):
    rng = np.random.default_rng(0)
    patterns = rng.random((10, bits)) < 0.3
    return patterns[rng.integers(10, size=rows)] ^ (rng.random((rows, bits), np.float32) < 0.2)


def one_pass(rows, bits, hidden):
    """The median time between callbacks, over 5 passes. The fit is then abandoned."""
    times = []

    def note(*_):
        times.append(time.perf_counter())
        if len(times) == 6:
            raise TimeoutError

    with contextlib.suppress(TimeoutError):
        vq.SemiQuantumRBM(hidden, max_iter=7).fit(patterned(rows, bits), callback=note)
    return statistics.median(b - a for a, b in itertools.pairwise(times))


def peak_megabytes():
    rows = patterned(60_000, 784).astype(float)
    vq.SemiQuantumRBM(100, max_iter=2, random_state=0).fit(rows).score(rows)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth(_):
    usual = one_pass(30_000, 100, 50)
    for name, sizes in {"rows": (4, 1, 1), "bits": (1, 4, 1), "hidden qubits": (1, 1, 4)}.items():
        ratio = one_pass(*np.multiply(sizes, (30_000, 100, 50))) / usual
        print(f"Four times the {name}: {ratio:.1f} times the time of a pass")
    print(f"60,000 rows of 784 bits as floats, 100 hidden: {apart(peak_megabytes):.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [quantum, classical, bernoulli, log_partition, gaps, speed, growth], 3)
