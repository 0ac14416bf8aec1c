"""Ours beside the peers, in one run: python -m benchmarks.speed [--threads N] [SECTION ...]"""

import argparse
import os
import subprocess
import sys

from pennylane.devices import DefaultQubit

import pennylane_varqbm as vq

from . import contestants as c
from .harness import measure, paired_ratio

# Loose enough to be fast, and still more accurate than the peer.
QUICK = {"layers": 2, "tolerance": 0.03, "regularization": vq.DiagonalShift(3e-3)}


def row(work, ours, other, target):
    ratio = other.seconds / ours.seconds
    print(f"| {work} | {ours} | {other} | {ratio:.0f}× faster | {target} |", flush=True)


def overhead(work, ours, other, target, ratio=None):
    ratio = ratio or ours.seconds / other.seconds
    print(f"| {work} | {ours} | {other} | {ratio:.2f}× the time | {target} |", flush=True)


def alone(work, ours, target=""):
    print(f"| {work} | {ours} | | | {target} |", flush=True)


def gibbs():
    for n in (4, 5, 6):
        peer = measure(c.qbmkit_gibbs, n)
        row(f"Ising n = {n}, defaults, against qbmkit", measure(c.ours_gibbs, n, {}), peer, "")
        quick = measure(c.ours_gibbs, n, QUICK)
        target = "50×" if quick.score <= peer.score else "50×; missed: lower fidelity"
        row(f"Ising n = {n}, quick settings, against qbmkit", quick, peer, target)


def paper():
    ours = measure(c.ours_h2)
    row("H2, against qiskit-algorithms", ours, measure(c.qiskit_h2), "300×")
    row("H2, against a PennyLane loop", ours, measure(c.pennylane_h2), "")


def gradient():
    for n in range(4, 9):
        both, loss = measure(c.ours_loss, n, True), measure(c.ours_loss, n, False)
        ratio = paired_ratio(c.ours_loss, (n, True), (n, False))
        overhead(f"Loss with gradient n = {n}, against the loss", both, loss, "≤ 1.5×", ratio)


def exact():
    ours, peer = measure(c.ours_exact, 8), measure(c.qbmkit_exact, 8)
    row("Exact loss with gradient n = 8, against qbmkit", ours, peer, "50×")


def system():
    ours = measure(c.ours_system, 8)
    overhead(
        "A and C n = 8, against syrk on 2¹⁶ rows",
        ours,
        measure(c.rank_k_update, 8, 2**16),
        "≤ 2.5×",
    )
    overhead(
        "A and C n = 8, against syrk on 2¹⁵ rows", ours, measure(c.rank_k_update, 8, 2**15), ""
    )


def hadamard():
    ours, tapes = measure(c.ours_h2, DefaultQubit), measure(c.ours_h2, c.SeparateTapes)
    row("H2 by Hadamard tests, against separate tapes", ours, tapes, "10×")


def reach():
    alone("Ising n = 8", measure(c.ours_gibbs, 8, {}))
    alone("Ising n = 10", measure(c.ours_gibbs, 10, {}), "180 s, 4000 MB, 1e-02")
    alone("Exact loss with gradient n = 12", measure(c.ours_exact_reach, 12, "ZX"))
    alone("Exact loss with gradient n = 20, diagonal", measure(c.ours_exact_reach, 20, "Z"))


def classical():
    for n in (4, 8):
        ours, variational = measure(c.exact_gibbs, n), measure(c.ours_gibbs, n, {})
        row(f"Ising n = {n}, Exact against our VarQITE", ours, variational, "")


def start():
    script = (
        "import time, pennylane; start = time.perf_counter(); import pennylane_varqbm; "
        "print(time.perf_counter() - start)"
    )
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    alone("Import, after PennyLane", f"{1e3 * seconds:.0f} ms", "300 ms")


if __name__ == "__main__":
    known = [gibbs, paper, gradient, exact, system, hadamard, reach, classical, start]
    sections = {section.__name__: section for section in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--threads", default="1", help="BLAS threads of every contestant")
    arguments = parser.parse_args()
    for library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = arguments.threads
    print(
        f"{arguments.threads} thread(s). Cells: time, the process's peak memory, and the error.\n"
    )
    print("| Work | Ours | Other | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.sections or sections:
        sections[name]()
