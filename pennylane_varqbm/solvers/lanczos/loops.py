"""The compiled loops over a block of vectors. Importing this module imports numba.

A block has a row for each basis state and 16 columns, so a row is one cache line in single
precision, and one instruction moves all its vectors. The rows are taken in *tiles*, which stay in
the first cache while every band of H is added to them. Nothing here checks bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._runtime.checks import Array
from ..._runtime.compiling import bit_count, compiled, inlined, inner
from .space import COLUMNS

_CHAINS = 8  # Sums that grow side by side, since each addition waits for the one before.


def _row(context: Any, builder: Any, kind: Any, matrix: Any, row: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), COLUMNS)
    data = context.make_array(kind)(context, builder, matrix).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _repeated(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, COLUMNS)(None)
    single = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), COLUMNS)(None))


def _add_product(builder: Any, target: Any, first: Any, second: Any) -> None:
    product = builder.fmul(first, second, flags=("contract",))
    total = builder.fadd(builder.load(target, align=4), product, flags=("contract",))
    builder.store(total, target, align=4)


@intrinsic
def _add_scaled(_: Any, out: Any, i: Any, factor: Any, source: Any, j: Any) -> Any:
    """``out[i] += factor * source[j]``."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = builder.load(_row(context, builder, source, *values[3:]), align=4)
        factor = _repeated(builder, values[2])
        _add_product(builder, _row(context, builder, out, *values[:2]), factor, row)

    return types.void(out, types.intp, out.dtype, source, types.intp), build


@intrinsic
def _add_times(_: Any, out: Any, i: Any, first: Any, j: Any, second: Any, k: Any) -> Any:
    """``out[i] += first[j] * second[k]``."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        left = builder.load(_row(context, builder, first, *values[2:4]), align=4)
        right = builder.load(_row(context, builder, second, *values[4:]), align=4)
        _add_product(builder, _row(context, builder, out, *values[:2]), left, right)

    return types.void(out, types.intp, first, types.intp, second, types.intp), build


@inlined
def _rows(count: int, like: Array) -> Array:
    """Room for some rows, which each begin a cache line."""
    memory = np.empty((count + 1) * COLUMNS, like.dtype)
    start = (64 - np.int64(memory.ctypes.data) % 64) // memory.itemsize
    return memory[start : start + count * COLUMNS].reshape(count, COLUMNS)


@inner
def _clear(matrix: Array, start: int, stop: int) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        for column in range(np.uint64(COLUMNS)):
            matrix[row, column] = 0


@inner
def _band_entries(words: Any, coeffs: Array, band: int, start: int, entries: Array) -> bool:
    """Write the entries of one band in the tile from ``start``, and say if any is not 0."""
    tile = len(entries)
    for row in range(tile):
        entries[row] = 0
    for word in range(words.starts[band], words.starts[band + 1]):
        mask = words.masks[word]
        coeff = -coeffs[word] if bit_count(mask & start) & 1 else coeffs[word]
        signs = words.signs[mask & (tile - 1)]
        for row in range(tile):
            entries[row] += coeff * signs[row]
    squares = entries[0] * entries[0]
    for row in range(tile):
        squares += entries[row] * entries[row]
    return squares > 0


@compiled
def combine(
    words: Any,
    coeffs: Array,
    kept: Array,
    factors: Array,
    source: Array,
    target: Array,
    start: int,
    stop: int,
) -> Array:
    """Set some rows of the target to a H source + b source + c target.

    ``factors`` holds a, b and c for each column, and ``kept`` is empty or marks the rows of a
    sector. It returns the sums of source × target and of target², for each column.
    """
    tile, has_product = len(words.signs), factors[0].any()
    image, result, partial = _rows(tile, source), _rows(tile, source), _rows(2 * _CHAINS, source)
    entries, sums = np.empty(tile, source.dtype), np.zeros((2, COLUMNS))
    flat_target, flat_result = target.reshape(-1, tile * COLUMNS), result.reshape(-1)
    for first in range(start, stop, tile):
        _clear(result, 0, tile)
        if has_product:
            _clear(image, 0, tile)
            for band, flip in enumerate(words.flips):
                if _band_entries(words, coeffs, band, first, entries):
                    for row in range(tile):
                        _add_scaled(image, row, entries[row], source, (first + row) ^ flip)
            for row in range(tile):
                if not len(kept) or kept[first + row]:
                    _add_times(result, row, factors, 0, image, row)
        _clear(partial, 0, 2 * _CHAINS)
        for row in range(tile):
            _add_times(result, row, factors, 1, source, first + row)
            _add_times(result, row, factors, 2, target, first + row)
            _add_times(partial, row & (_CHAINS - 1), source, first + row, result, row)
            _add_times(partial, _CHAINS + (row & (_CHAINS - 1)), result, row, result, row)
        written = flat_target[first // tile]
        for entry in range(tile * COLUMNS):
            written[entry] = flat_result[entry]
        for chain in range(2 * _CHAINS):
            for column in range(COLUMNS):
                sums[chain // _CHAINS, column] += partial[chain, column]
    return sums


@compiled
def word_sums(words: Any, bra: Array, ket: Array, start: int, stop: int) -> Array:
    """The part of ⟨bra|word|ket⟩ that some rows give, for each word and column."""
    tile = len(words.signs)
    products, partial = _rows(tile, ket), _rows(_CHAINS, ket)
    sums = np.zeros((len(words.masks), COLUMNS))
    for first in range(start, stop, tile):
        for band, flip in enumerate(words.flips):
            _clear(products, 0, tile)
            for row in range(tile):
                _add_times(products, row, bra, first + row, ket, (first + row) ^ flip)
            for word in range(words.starts[band], words.starts[band + 1]):
                mask = words.masks[word]
                signs = words.signs[mask & (tile - 1)]
                _clear(partial, 0, _CHAINS)
                for row in range(tile):
                    _add_scaled(partial, row & (_CHAINS - 1), signs[row], products, row)
                for chain in range(1, _CHAINS):
                    _add_scaled(partial, 0, signs[0], partial, chain)
                sign = 1 - 2 * (bit_count(mask & first) & 1)
                for column in range(COLUMNS):
                    sums[word, column] += sign * partial[0, column]
    return sums
