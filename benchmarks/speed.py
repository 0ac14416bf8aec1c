"""Ours beside the peers, in one run: python -m benchmarks.speed [SECTION ...]"""

import argparse

from . import contestants as c
from .harness import measure, release


def row(work, ours, other):
    ratio = other.seconds / ours.seconds
    print(f"| {work} | {ours} | {other} | {ratio:.3g}× faster |", flush=True)


def gibbs():
    for n in (4, 5, 6):
        row(
            f"Ising n = {n}, against qbmkit",
            measure(c.ours_gibbs, n, {}),
            measure(c.qbmkit_gibbs, n),
        )


def unchanged():
    """Whether anything has become slower since the last release."""

    def level(work, contestant, *args):
        with release():
            before = measure(contestant, *args)
        row(f"{work}, against the last release", measure(contestant, *args), before)

    for n in (4, 6, 8):
        level(f"Ising n = {n}", c.ours_gibbs, n, {})
        level(f"Loss with gradient n = {n}", c.ours_loss, n, True)
    level("H2", c.ours_h2)
    level("Propagation n = 30", c.propagated, 30)
    level("Exact loss with gradient n = 9", c.ours_exact, 9)


def paper():
    ours = measure(c.ours_h2)
    row("H2, against qiskit-algorithms", ours, measure(c.qiskit_h2))
    row("H2, against a PennyLane loop", ours, measure(c.pennylane_h2))


def exact():
    ours, peer = measure(c.ours_exact, 8), measure(c.qbmkit_exact, 8)
    row("Exact loss with gradient n = 8, against qbmkit", ours, peer)


if __name__ == "__main__":
    known = [gibbs, paper, exact, unchanged]
    sections = {section.__name__: section for section in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    arguments = parser.parse_args()
    print("Cells: the fastest time (and how much the slowest adds), peak memory, and a score.\n")
    print("| Work | Ours | Other | Ratio |\n|---|---|---|---|")
    for name in arguments.sections or sections:
        sections[name]()
