"""Carry Pauli words back through a circuit, on all threads and within limits on the work.

A rotation about G turns a word P that anticommutes with it into cos φ P + i sin φ G P. The second
part is dropped if it is below the cutoff. The wires that a sum has reached get places in *lanes* of
64 bits, two bits each, so the work does not depend on the width of the circuit.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.compiling import bit_count, compiled, inlined
from ..._runtime.memory import memory_limit
from ...errors import SolverError
from ...operators.pauli import Pauli

IMAGINARY = np.uint64(0x9E3779B97F4A7C15)  # Part of the key of an imaginary amplitude.
FULL, NARROW = -1, -2  # A sum has outgrown the room for its words, or for its wires.
_ONE = np.uint64(1)
MOST_BYTES = 2 << 30
_ENTRY_BYTES = 80  # For one amplitude, on its way into the Gram matrix.
_MOST_WORDS = 1 << 20  # In one sum.
_STRIDE = 16  # Words are taken in this many interleaved rounds, so that the first predicts all.


class Words(NamedTuple):
    """Operators ``i**power X**x Z**z``. Keys are random numbers that multiply by exclusive or.

    Two different words share a key with a chance of 2⁻⁶⁴, so the key stands for the word.
    """

    starts: Array  # [word] its first factor; one more entry closes the last word
    wires: Array  # [factor]
    letters: Array  # [factor] 1 for X, 2 for Z, 3 for both
    powers: Array  # [word]
    keys: Array  # [word]
    flips: Array  # [word] the key of its x alone


def tabulate(paulis: Sequence[Pauli], width: int) -> Words:
    tokens = np.random.default_rng(0).integers(1 << 64, size=(2, width), dtype=np.uint64).tolist()
    starts, wires, letters, keys, flips = [0], [], [], [], []
    for x, z, _ in paulis:
        rest, flip, sign = x | z, 0, 0
        while rest:
            wire = rest.bit_length() - 1
            rest ^= 1 << wire
            wires.append(wire)
            letters.append((x >> wire & 1) + 2 * (z >> wire & 1))
            flip ^= tokens[0][wire] * (letters[-1] & 1)
            sign ^= tokens[1][wire] * (letters[-1] >> 1)
        starts.append(len(wires))
        keys.append(flip ^ sign)
        flips.append(flip)
    plain = (
        np.array(part, np.int64) for part in (starts, wires, letters, [p.power for p in paulis])
    )
    return Words(*plain, np.array(keys, np.uint64), np.array(flips, np.uint64))  # type: ignore[call-arg]


class Buffers(NamedTuple):
    """One thread's arrays, with an entry for each word of a sum."""

    bits: Array  # [lane, word]
    coeffs: Array
    keys: Array
    flips: Array  # With IMAGINARY, if the word is i times a real matrix.
    imaginary: Array
    parities: Array
    parents: Array
    shares: Array
    table: Array  # Words by their keys; twice as long as the others.
    places: Array  # [wire] its place in the lanes, or -1
    reached: Array  # [place] its wire
    work: Array  # One entry: the words that gates have looked at, for the latest sum.


def buffers(words: int, lanes: int, width: int) -> Buffers:
    kinds = [float, np.uint64, np.uint64, np.uint8, np.uint64, np.int64, float]
    columns = (np.empty(words, kind) for kind in kinds)
    places, table = np.full(width, -1), np.empty(2 * words, np.int32)
    return Buffers(
        np.empty((lanes, words), np.uint64), *columns, table, places, places.copy(), np.zeros(1)
    )  # type: ignore[call-arg]


@inlined
def _slot(table: Array, keys: Array, key: np.uint64, mask: np.uint64) -> np.uint64:
    """Where the key is, or else the empty slot for it."""
    slot = key & mask
    while table[slot] >= 0 and keys[np.uint64(table[slot])] != key:
        slot = (slot + _ONE) & mask
    return slot


@compiled
def _index(table: Array, keys: Array, count: int, expected: int) -> np.uint64:
    """Fill a table that is large enough for ``expected`` keys, and return its mask."""
    size = 64
    while size < min(4 * expected, len(table)):
        size *= 2
    table[:size], mask = -1, np.uint64(size - 1)
    for i in range(count):
        table[_slot(table, keys, keys[i], mask)] = i
    return mask


@compiled
def _place(words: Words, k: int, r: Buffers, count: int, used: int, local_masks: Array) -> int:
    """Write word k in the lanes, as ``own``. Return the number of places that are now in use."""
    local_masks[:] = 0
    for f in range(words.starts[k], words.starts[k + 1]):
        wire = words.wires[f]
        if r.places[wire] < 0:
            if used == 32 * len(r.bits):
                return NARROW
            if used % 32 == 0:
                r.bits[used // 32, :count] = 0
            r.places[wire], r.reached[used] = used, wire
            used += 1
        place = r.places[wire]
        local_masks[place // 32] |= np.uint64(words.letters[f]) << np.uint64(2 * (place % 32))
    return used


@inlined
def _crossed(gates: Words, g: int, places: Array, masks: Array) -> bool:
    """Mark the bits that anticommute with gate g, and say whether there are any."""
    touches = False
    for f in range(gates.starts[g], gates.starts[g + 1]):
        place, letter = places[gates.wires[f]], gates.letters[f]
        if place >= 0:
            if not touches:
                masks[:], touches = 0, True
            swapped = (letter >> 1) | (letter & 1) << 1
            masks[place // 32] |= np.uint64(swapped) << np.uint64(2 * (place % 32))
    return touches


@compiled
def _shrink(r: Buffers, count: int, lanes: int, masks: Array, cos: float, least: float) -> int:
    """Scale the anticommuting words by cos φ, and list those that are large enough to branch."""
    parities, coeffs, parents, shares = r.parities[:count], r.coeffs[:count], r.parents, r.shares
    bits, mask = r.bits[0], masks[0]
    if lanes > 1:
        parities[:] = 0
        for lane in range(lanes):
            bits, mask = r.bits[lane], masks[lane]
            if mask:
                for i in range(count):
                    parities[i] ^= bits[i] & mask
        bits, mask = r.parities, ~np.uint64(0)
    found, factors = np.uint64(0), (1.0, cos)
    for i in range(count):
        odd, coeff = bit_count(bits[i] & mask) & _ONE, coeffs[i]
        coeffs[i] = coeff * factors[odd]
        parents[found], shares[found] = i, coeff
        found += odd & np.uint64(abs(coeff) > least)
    return np.int64(found)  # type: ignore[return-value]


@compiled
def _carry(
    gates: Words, angles: Array, words: Words, k: int, stop: int, cutoff: float, r: Buffers
) -> int:
    """Carry word k back through the first ``stop`` gates. Return the number of words in its sum."""
    masks, local_masks = np.zeros(len(r.bits), np.uint64), np.zeros(len(r.bits), np.uint64)
    bits, coeffs, keys = r.bits, r.coeffs, r.keys
    flips, imaginary, table = r.flips, r.imaginary, r.table
    count: Any = np.int64(1)
    r.work[0] = 0
    used = _place(words, k, r, count, count - 1, local_masks)
    if used < 0:
        return used
    bits[:, 0], coeffs[0], keys[0] = local_masks, 1.0 - (words.powers[k] & 2), words.keys[k]
    imaginary[0] = words.powers[k] & 1
    flips[0] = words.flips[k] ^ (IMAGINARY * np.uint64(imaginary[0]))
    mask = _index(table, keys, count, count)
    for g in range(stop - 1, -1, -1):
        if angles[g] == 0 or not _crossed(gates, g, r.places, masks):
            continue
        sin = np.sin(angles[g])
        r.work[0] += count
        found = _shrink(r, count, (used + 31) // 32, masks, np.cos(angles[g]), cutoff / abs(sin))
        if not found:
            continue
        if count + found > len(coeffs):
            return FULL
        used = _place(gates, g, r, count, used, local_masks)
        if used < 0:
            return used
        if 2 * (count + found) > mask:
            mask = _index(table, keys, count, count + found)
        lanes, power = (used + 31) // 32, 1 + gates.powers[g]
        flip = gates.flips[g] ^ (IMAGINARY * np.uint64(power & 1))
        for j in range(found):
            i, passed = np.uint64(r.parents[j]), np.uint64(0)
            for lane in range(lanes):  # The Z of the gate pass the X of the word.
                passed ^= (
                    bits[lane, i] & (local_masks[lane] >> _ONE) & np.uint64(0x5555555555555555)
                )
            total = power + np.int64(imaginary[i]) + 2 * np.int64(bit_count(passed))
            share, key = r.shares[j] * sin * (1 - (total & 2)), keys[i] ^ gates.keys[g]
            slot = _slot(table, keys, key, mask)
            if table[slot] >= 0:
                coeffs[np.uint64(table[slot])] += share
                continue
            table[slot], coeffs[count], keys[count] = count, share, key
            flips[count], imaginary[count] = flips[i] ^ flip, total & 1
            for lane in range(lanes):
                bits[lane, count] = bits[lane, i] ^ local_masks[lane]
            count += 1
    for place in range(used):
        r.places[r.reached[place]] = -1
    return count


@compiled
def on_vacuum(
    gates: Words,
    angles: Array,
    words: Words,
    k: int,
    stop: int,
    cutoff: float,
    r: Buffers,
    tangent: bool,
) -> tuple[int, float, Array, Array]:
    """The size of word k's sum, its mean, and the keys and amplitudes of the rest of its image.

    For a ``tangent`` the image is multiplied by -i/2.
    """
    count, size, mean = _carry(gates, angles, words, k, stop, cutoff, r), 0, 0.0
    mask = _index(r.table, r.keys, 0, count)
    for i in range(count):
        key, amplitude = r.flips[i], r.coeffs[i]
        if key == 0:
            mean += amplitude
            continue
        if tangent:
            key, amplitude = key ^ IMAGINARY, amplitude * (r.imaginary[i] - 0.5)
        slot = _slot(r.table, r.keys, key, mask)
        if r.table[slot] < 0:
            r.table[slot], r.keys[size], r.shares[size] = size, key, 0.0
            size += 1
        r.shares[r.table[slot]] += amplitude
    return count, mean, r.keys[:size].copy(), r.shares[:size].copy()


@compiled
def numbered(keys: Array) -> tuple[Array, int]:
    """A number for each key, in the order of first appearance, and how many differ."""
    size = 64
    while size < 2 * len(keys):
        size *= 2
    table, mask = np.full(size, -1, np.int32), np.uint64(size - 1)
    distinct, numbers, count = np.empty_like(keys), np.empty(len(keys), np.int32), 0
    for i in range(len(keys)):
        slot = _slot(table, distinct, keys[i], mask)
        if table[slot] < 0:
            table[slot], distinct[count] = count, keys[i]
            count += 1
        numbers[i] = table[slot]
    return numbers, count


class Start(NamedTuple):
    """Word number ``word`` of a table, which is carried back through the first ``stop`` gates."""

    table: Words
    word: int
    stop: int


class Image(NamedTuple):
    """A carried word applied to |0…0⟩.

    Attributes:
        mean: The amplitude of |0…0⟩. The others are ``amplitudes``, at the basis states ``keys``.
        work: The words that gates have looked at.
        lost: The norm that truncation has taken from the sum.
    """

    mean: float
    keys: Array
    amplitudes: Array
    work: float
    lost: float


class Carrier:
    """The rotations of a circuit at one set of angles.

    Args:
        cutoff: The least coefficient of a new word.
        users_cutoff: The one that an error names.
    """

    def __init__(
        self, gates: Words, angles: Array, width: int, cutoff: float, users_cutoff: float
    ) -> None:
        self._gates, self._angles, self._width = gates, angles, width
        self._cutoff, self._users_cutoff = cutoff, users_cutoff
        self._of_thread = threading.local()

    def means(self, starts: Sequence[Start]) -> list[tuple[float, float]]:
        """The mean of each word, and the norm that its sum has lost. No amplitudes are kept."""

        def mean(start: Start) -> tuple[float, float]:
            image = self._carry(start)
            return image.mean, image.lost

        return threads.share(mean, starts)

    def images(self, starts: Sequence[Start], most_work: float) -> tuple[list[Image], float]:
        """The image of each word, and the share of ``most_work`` that all of them took."""
        images: list[Any] = [None] * len(starts)
        entries, done, work = 0, 0, 0.0
        for first in range(min(_STRIDE, len(starts))):
            images[first::_STRIDE] = found = threads.share(self._carry, starts[first::_STRIDE])
            done += len(found)
            entries += sum(len(image.keys) for image in found)
            work += sum(image.work for image in found)
            self.require_room(entries * len(starts) // done)
            if (predicted := work * len(starts) / done) > most_work:
                raise self._explosion(f"one step would take {predicted:.0e} operations")
        return images, work / most_work

    def require_room(self, entries: int) -> None:
        """Refuse to hold this many amplitudes if they are too many."""
        if entries * _ENTRY_BYTES > (limit := min(MOST_BYTES, memory_limit() // 2)):
            raise self._explosion(f"they would take more than {limit / 2**30:.1f} GiB")

    def _carry(self, start: Start) -> Image:
        """Each thread keeps its buffers, and enlarges them when a sum outgrows them."""
        per_thread, is_tangent = self._of_thread, start.table is self._gates
        if not hasattr(per_thread, "buffers"):
            per_thread.buffers = buffers(1 << 12, 2, self._width)
        while True:
            count, mean, keys, amplitudes = on_vacuum(
                self._gates, self._angles, *start, self._cutoff, per_thread.buffers, is_tangent
            )
            if count > 0:
                coeffs = per_thread.buffers.coeffs[:count]
                lost = abs(1 - coeffs @ coeffs) ** 0.5
                return Image(mean, keys, amplitudes, per_thread.buffers.work[0], lost)
            lanes, size = per_thread.buffers.bits.shape
            size, lanes = (4 * size, lanes) if count == FULL else (size, 2 * lanes)
            if size > _MOST_WORDS or size * lanes > 16 * _MOST_WORDS:
                raise self._explosion(f"one of them has over {size // 8:,} words")
            per_thread.buffers = buffers(size, lanes, self._width)

    def _explosion(self, detail: str) -> SolverError:
        return SolverError(
            f"The Pauli sums explode at cutoff={self._users_cutoff:g}: {detail}. Dense couplings "
            "and low temperatures do that. Use a lower β, for a chain or a ladder method='mps', "
            "or for a small system method='auto'. A higher cutoff would finish, with a poor state."
        )


def stacked(images: Sequence[Image]) -> Any:
    """The images as the rows of a sparse matrix."""
    columns, size = numbered(np.concatenate([image.keys for image in images]))
    starts = np.cumsum([0, *(len(image.keys) for image in images)], dtype=np.int32)
    values = np.concatenate([image.amplitudes for image in images])
    return sparse.csr_array((values, columns, starts), (len(images), max(size, 1)))
