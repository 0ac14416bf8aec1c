"""Ours beside the peers, in one run: python -m benchmarks.speed [SECTION ...]"""

import argparse
import compileall
import subprocess
import sys
from pathlib import Path

from pennylane.devices import DefaultQubit

import pennylane_varqbm as vq

from . import contestants as c
from .harness import measure, paired_ratio, release, threads


def row(work, ours, other, target):
    ratio = other.seconds / ours.seconds
    print(f"| {work} | {ours} | {other} | {ratio:.3g}× faster | {target} |", flush=True)


def overhead(work, ours, other, target, ratio=None):
    ratio = ratio or ours.seconds / other.seconds
    print(f"| {work} | {ours} | {other} | {ratio:.2f}× the time | {target} |", flush=True)


def alone(work, ours, target=""):
    print(f"| {work} | {ours} | | | {target} |", flush=True)


def gibbs():
    for n in (4, 5, 6):
        row(
            f"Ising n = {n}, against qbmkit",
            measure(c.ours_gibbs, n, {}),
            measure(c.qbmkit_gibbs, n),
            "50×",
        )


def unchanged():
    """Whether anything has become slower since the last release."""

    def level(work, contestant, *args):
        with release():
            before = measure(contestant, *args)
        row(f"{work}, against the last release", measure(contestant, *args), before, "1×")

    for n in (4, 6, 8):
        level(f"Ising n = {n}", c.ours_gibbs, n, {})
        level(f"Loss with gradient n = {n}", c.ours_loss, n, True)
    level("H2", c.ours_h2)
    level("Metric on 16 wires", c.ours_metric)
    level("Propagation n = 30", c.propagated, 30)
    level("Exact loss with gradient n = 9", c.ours_exact, 9)


def monoprop():
    ours, peer = measure(c.ours_energy), measure(c.monoprop_energy)
    row("Energy of the 30-site circuit, against monoprop", ours, peer, "")


def cores():
    for n in (4, 6, 8, 9, 10):
        results = []
        for count in (2, 1):
            with threads(count):
                results.append(measure(c.ours_gibbs, n, {}))
        row(f"Ising n = {n}, two threads against one", *results, "1.6×" if n > 7 else "1×")


def metric():
    row(
        "Metric on 16 wires, against TensorCircuit-NG",
        measure(c.ours_metric),
        measure(c.tensorcircuit_metric),
        "10×",
    )


def propagation():
    kernel = measure(c.ours_gibbs, 10, {})
    for n in (30, 100, 300):
        target = "≤ 3×, 2000 MB" if n == 100 else ""
        overhead(
            f"Propagation n = {n}, against the kernel at n = 10",
            measure(c.propagated, n),
            kernel,
            target,
        )


def paper():
    ours = measure(c.ours_h2)
    row("H2, against qiskit-algorithms", ours, measure(c.qiskit_h2), "300×")
    row("H2, against a PennyLane loop", ours, measure(c.pennylane_h2), "")


def gradient():
    for n in (4, 6, 8):
        both, loss = measure(c.ours_loss, n, True), measure(c.ours_loss, n, False)
        ratio = paired_ratio(c.ours_loss, (n, True), (n, False))
        overhead(f"Loss with gradient n = {n}, against the loss", both, loss, "≤ 1.5×", ratio)


def exact():
    ours, peer = measure(c.ours_exact, 8), measure(c.qbmkit_exact, 8)
    row("Exact loss with gradient n = 8, against qbmkit", ours, peer, "50×")
    for n in (8, 9, 10):
        overhead(
            f"The same n = {n}, against one eigh",
            measure(c.ours_exact, n),
            measure(c.eigh, n),
            "≤ 1.5×",
        )


def hadamard():
    ours, tapes = measure(c.ours_h2, DefaultQubit), measure(c.ours_h2, c.SeparateTapes)
    row("H2 by Hadamard tests, against separate tapes", ours, tapes, "10×")


def reach():
    alone("Exact loss with gradient n = 12", measure(c.ours_exact_reach, 12, "ZX"))
    alone("Exact loss with gradient n = 20, diagonal", measure(c.ours_exact_reach, 20, "Z"))


def classical():
    for n in (4, 8):
        ours, variational = measure(c.exact_gibbs, n), measure(c.ours_gibbs, n, {})
        row(f"Ising n = {n}, Exact against our VarQITE", ours, variational, "")


def start():
    compileall.compile_dir(Path(vq.__file__).parent, quiet=1)  # As an installation does.
    script = (
        "import time, pennylane; start = time.perf_counter(); import pennylane_varqbm; "
        "print(time.perf_counter() - start)"
    )
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    alone("Import, after PennyLane", f"{1e3 * seconds:.0f} ms", "300 ms")


if __name__ == "__main__":
    known = [
        gibbs,
        unchanged,
        monoprop,
        cores,
        metric,
        propagation,
        paper,
        gradient,
        exact,
        hadamard,
        reach,
        classical,
        start,
    ]
    sections = {section.__name__: section for section in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    arguments = parser.parse_args()
    print("Cells: the fastest time (and how much the slowest adds), peak memory, and a score.\n")
    print("| Work | Ours | Other | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.sections or sections:
        sections[name]()
