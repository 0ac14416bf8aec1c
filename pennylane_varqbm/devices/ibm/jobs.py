"""Turn a batch of circuits into Sampler jobs, whose results a checkpoint keeps."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.resources import Resources, charge
from ...storage import journal
from ..runner import SentTape
from . import pricing, submission
from .chip import Chip
from .pricing import Piece

_MOST_COMPILED = 48  # Circuits, for the price of one batch.


class OutcomeCounts(NamedTuple):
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


class Part(NamedTuple):
    """The outcomes of a circuit on one layout, and which of its qubits they were read from."""

    counts: Counter[int]
    places: list[int]


class Sampled(NamedTuple):
    """What a batch has given.

    Attributes:
        parts: For each circuit, its part on each layout. A faulty qubit makes those several.
        bought: The circuits that no checkpoint held.
    """

    parts: list[dict[tuple[int, ...], Part]]
    bought: set[int]

    def tally(self, number: int, layout: tuple[int, ...] | None = None) -> OutcomeCounts:
        """The outcomes of one circuit, on one layout or on all."""
        parts = [self.parts[number][layout]] if layout else list(self.parts[number].values())
        return OutcomeCounts(sum((part.counts for part in parts), Counter()), len(parts[0].places))

    def is_calibrated(self, layout: tuple[int, ...], calibrations: int) -> bool:
        """Whether the batch's first circuits have all run on this layout."""
        return all(layout in part for part in self.parts[:calibrations])


def price(device: Any, chip: Chip, items: Sequence[SentTape]) -> Resources:
    """The resources of one batch. Of a large one a sample is compiled, and the rest estimated."""
    lengths, shots = np.array([*map(_length, items)]), _shots(items)
    sample = np.argsort(lengths, kind="stable")
    if is_large := len(items) > _MOST_COMPILED:
        sample = sample[np.linspace(0, len(items) - 1, _MOST_COMPILED // 2).round().astype(int)]
    compiled = [chip.compile(items[k])[0] for k in sample]

    def of_each(values: Sequence[float]) -> Array:
        return (
            np.interp(lengths, lengths[sample], values)
            if is_large
            else np.array(values)[np.argsort(sample)]
        )

    columns = map(of_each, zip(*(circuit.load for circuit in compiled), strict=True))
    loads = [pricing.Load(*row) for row in np.transpose([*columns]).tolist()]
    jobs = pricing.pack(device, loads, shots)
    seconds = sum(pricing.seconds(device, [(loads[k].duration, n) for k, n in job]) for job in jobs)
    depth = max(circuit.depth for circuit in compiled)
    gates = round(sum(load.two_qubit_gates for load in loads))
    return Resources(
        len(shots), sum(shots), len(jobs), len(chip.qubits), depth, gates, round(seconds, 6)
    )


def sample(
    device: Any,
    planned: Chip,
    refresh: Callable[[], Chip],
    items: Sequence[SentTape],
    work: str,
    calibrations: int = 0,
) -> Sampled:
    """Run a batch, or read it back from the checkpoint.

    The jobs are packed for the ``planned`` qubits. Each is sent to those that ``refresh`` finds
    working at that time. ``work`` names what is asked, whatever qubits it is routed to. The first
    ``calibrations`` circuits run on every layout that others have run on.
    """
    plan = journal.receipt(work)
    if plan.get("jobs") is None:
        loads = [planned.compile(item)[0].load for item in items]
        plan.put("jobs", pricing.pack(device, loads, _shots(items)))
    found = Sampled([{} for _ in items], set())

    def run(pieces: list[Piece], receipt: journal.Receipt, unplanned: int = 0) -> tuple[int, ...]:
        if receipt.get("tallies") is None:
            build = functools.partial(_pubs, device, refresh, items, pieces, receipt)
            results = submission.finished(device, receipt, build)
            receipt.put("tallies", [row for result in results for row in _tallies(result)])
            found.bought.update(number for number, _ in pieces)
        sent = receipt.get("sent")
        for (k, read), (outcomes, counts) in zip(sent["rows"], receipt.get("tallies"), strict=True):
            part = found.parts[k].setdefault(tuple(sent["qubits"]), Part(Counter(), read))
            part.counts.update(dict(zip(outcomes, counts, strict=True)))
        shots = sum(size for _, size in pieces)
        one_try = Resources(len(pieces), shots, jobs=1, qpu_seconds=sent["seconds"])
        charge(
            one_try * (unplanned + (receipt.get("failures") or 0))
        )  # A failed job is billed too.
        return tuple(sent["qubits"])

    for pieces in plan.get("jobs"):
        layout = run(pieces, journal.receipt(f"{work} job"))
        if max(dict(pieces)) >= calibrations and not found.is_calibrated(layout, calibrations):
            shots = _shots(items[:calibrations])
            for again in pricing.pack(device, [pricing.Load()] * calibrations, shots):
                run(again, journal.receipt(f"{work} calibration"), unplanned=1)
    return found


def _length(item: SentTape) -> int:
    """About the CNOTs of a circuit before routing."""
    return item.scale * sum(len(gate.wires) - 1 for gate in item.tape.operations)


def _shots(items: Sequence[SentTape]) -> list[int]:
    return [item.tape.shots.total_shots for item in items]


def _pubs(
    device: Any,
    refresh: Callable[[], Chip],
    items: Sequence[SentTape],
    pieces: list[Piece],
    receipt: journal.Receipt,
) -> list[Any]:
    """Circuits of one structure share a pub. The receipt notes how to read the results."""
    chip, compiled, angles = refresh(), {}, {}
    for number in dict(pieces):
        compiled[number], angles[number] = chip.compile(items[number])
    members: dict[tuple[int, int], list[int]] = defaultdict(list)
    for number, shots in pieces:
        # A circuit without parameters cannot be broadcast, so it gets a pub of its own.
        structure = id(compiled[number]) if compiled[number].used else -len(members)
        members[structure, shots].append(number)
    rows = [
        (number, [chip.qubits.index(qubit) for qubit in compiled[number].read])
        for numbers in members.values()
        for number in numbers
    ]
    seconds = pricing.seconds(device, [(compiled[k].duration, shots) for k, shots in pieces])
    receipt.put("sent", {"qubits": list(chip.qubits), "rows": rows, "seconds": seconds})
    return [
        (compiled[numbers[0]].circuit, np.array([angles[k] for k in numbers]), shots)
        for (_, shots), numbers in members.items()
    ]


def _tallies(result: Any) -> list[list[list[int]]]:
    """For each row of a pub, the outcomes that occurred and how often. Bit 0 is our leftmost."""
    bits = result.join_data().to_bool_array("little")
    spare, found = -bits.shape[-1] % 8, []
    for row in np.packbits(bits, axis=-1).reshape(-1, bits.shape[-2], (bits.shape[-1] + 7) // 8):
        outcomes, counts = np.unique(row, axis=0, return_counts=True)
        found.append(
            [[int.from_bytes(outcome.tobytes()) >> spare for outcome in outcomes], counts.tolist()]
        )
    return found
