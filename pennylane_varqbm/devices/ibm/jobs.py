"""Turn a batch of circuits into Sampler jobs, whose results a checkpoint keeps."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checkpoints import journal
from ..._runtime.checks import Array
from ...resources import Resources, charge
from ..runner import Item
from . import pricing, submission
from .chip import Chip
from .pricing import Piece


class Tally(NamedTuple):
    """How often each outcome of ``width`` bits has occurred."""

    counts: Counter[int]
    width: int

    def distribution(self) -> Array:
        """The frequency of every outcome."""
        total = np.bincount(list(self.counts), list(self.counts.values()), 1 << self.width)
        return total / total.sum()

    def rows(self) -> Array:
        """The bits of each shot. Their order was not kept, so it is drawn anew."""
        text = "".join(f"{outcome:0{self.width}b}" for outcome in self.counts).encode()
        rows = (np.frombuffer(text, np.int8) - ord("0")).reshape(-1, self.width)
        return np.random.default_rng(0).permutation(rows.repeat(list(self.counts.values()), axis=0))


class Sampled(NamedTuple):
    """What a batch has given.

    Attributes:
        places: For each circuit, which of the chip's qubits it was read from.
        bought: The circuits that no checkpoint held.
        has_moved: Whether its jobs have run on different qubits.
    """

    tallies: list[Tally]
    places: list[list[int]]
    bought: set[int]
    has_moved: bool


def price(device: Any, chip: Chip, items: Sequence[Item]) -> Resources:
    """Of one batch."""
    compiled, shots = [chip.compile(item)[0] for item in items], _shots(items)
    durations = [each.duration for each in compiled]
    jobs = pricing.pack(device, durations, shots)
    seconds = sum(pricing.seconds(device, [(durations[k], n) for k, n in job]) for job in jobs)
    depth, gates = max(c.depth for c in compiled), sum(c.two_qubit_gates for c in compiled)
    return Resources(
        len(shots), sum(shots), len(jobs), len(chip.qubits), depth, gates, round(seconds, 6)
    )


def sample(device: Any, chip: Callable[[], Chip], items: Sequence[Item], work: str) -> Sampled:
    """Run a batch, or read it back. ``chip`` gives the qubits that work at the time of the call.

    ``work`` names what is asked, whatever qubits it is routed to.
    """
    if (plan := journal.receipt(work)).get("jobs") is None:
        now = chip()
        durations = [now.compile(item)[0].duration for item in items]
        plan.put("jobs", pricing.pack(device, durations, _shots(items)))
    counts: list[Counter[int]] = [Counter() for _ in items]
    bought: set[int] = set()
    places, layouts = [[0]] * len(items), set()
    for pieces in plan.get("jobs"):
        receipt = journal.receipt(f"{work} job")
        if receipt.get("tallies") is None:
            build = functools.partial(_pubs, device, chip, items, pieces, receipt)
            results = submission.finished(device, receipt, build)
            receipt.put("tallies", [row for result in results for row in _tallies(result)])
            bought.update(number for number, _ in pieces)
        sent = receipt.get("sent")
        layouts.add(tuple(sent["qubits"]))
        for (k, read), (outcomes, found) in zip(sent["rows"], receipt.get("tallies"), strict=True):
            counts[k].update(dict(zip(outcomes, found, strict=True)))
            places[k] = read
        lost = Resources(len(pieces), sum(n for _, n in pieces), 1, qpu_seconds=sent["seconds"])
        charge(lost * (receipt.get("failures") or 0))
    tallies = [Tally(own, len(read)) for own, read in zip(counts, places, strict=True)]
    return Sampled(tallies, places, bought, len(layouts) > 1)


def _shots(items: Sequence[Item]) -> list[int]:
    return [item.tape.shots.total_shots for item in items]


def _pubs(
    device: Any,
    chip: Callable[[], Chip],
    items: Sequence[Item],
    pieces: list[Piece],
    receipt: journal.Receipt,
) -> list[Any]:
    """Circuits of one structure share a pub. The receipt notes how to read the results."""
    now = chip()
    circuits = {number: now.compile(items[number]) for number in dict(pieces)}
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for number, size in pieces:
        compiled = circuits[number][0]
        groups[id(compiled) if compiled.used else -len(groups), size].append(number)
    numbers = (number for own in groups.values() for number in own)
    rows = [(k, [now.qubits.index(qubit) for qubit in circuits[k][0].read]) for k in numbers]
    seconds = pricing.seconds(device, [(circuits[k][0].duration, size) for k, size in pieces])
    receipt.put("sent", {"qubits": list(now.qubits), "rows": rows, "seconds": seconds})
    return [
        (circuits[own[0]][0].circuit, np.array([circuits[k][1] for k in own]), size)
        for (_, size), own in groups.items()
    ]


def _tallies(result: Any) -> list[list[list[int]]]:
    """For each row of a pub, the outcomes that occurred and how often. Bit 0 is our leftmost."""
    bits = result.join_data().to_bool_array("little")
    spare, found = -bits.shape[-1] % 8, []
    for row in np.packbits(bits, axis=-1).reshape(-1, bits.shape[-2], (bits.shape[-1] + 7) // 8):
        outcomes, counts = np.unique(row, axis=0, return_counts=True)
        found.append(
            [[int.from_bytes(own.tobytes()) >> spare for own in outcomes], counts.tolist()]
        )
    return found
