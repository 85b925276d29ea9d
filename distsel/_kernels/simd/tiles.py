"""Copy `WIDTH` columns of a block into a float64 tile with one feature per lane.

Kernels see a block as an address and two strides. One compiled kernel therefore serves every
element type and memory order, and no block is converted as a whole.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distsel._kernels.jit import helper, inlined
from distsel._kernels.simd.lanes import (
    DOUBLES,
    LANES,
    WIDTH,
    Lanes,
    full,
    larger,
    load,
    smaller,
    some,
    store,
    where,
)

NATIVE_TYPES = (np.int8, np.float32, np.float64)

_ELEMENTS = {1: ir.IntType(8), 4: ir.FloatType(), 8: ir.DoubleType()}


class BlockView(NamedTuple):
    """An int8, float32 or float64 matrix. Strides are in bytes."""

    address: int
    row_stride: int
    column_stride: int
    itemsize: int


@contextmanager
def viewed(block: np.ndarray) -> Iterator[BlockView]:
    """A view of `block` that is valid until the `with` statement ends."""
    if block.dtype not in NATIVE_TYPES:
        block = block.astype(np.float32 if block.itemsize <= 2 else np.float64)
    yield BlockView(block.ctypes.data, block.strides[0], block.strides[1], block.itemsize)


def _loader(itemsize: int) -> Any:
    element = _ELEMENTS[itemsize]
    vector = ir.VectorType(element, WIDTH)

    def widen(builder: Any, values: Any) -> Any:
        if itemsize == 8:
            return values
        return (builder.sitofp if itemsize == 1 else builder.fpext)(values, DOUBLES)

    def read(builder: Any, address: Any, kind: Any) -> Any:
        return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1, typ=kind)

    def adjacent(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Rows lie far apart, so the processor cannot guess what the next tiles will need.
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        prefetch = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [pointer, *[word] * 3]),
            "llvm.prefetch.p0",
        )
        for ahead in range(128, 128 + max(64, WIDTH * itemsize), 64):
            target = builder.inttoptr(builder.add(args[0], args[0].type(ahead)), pointer)
            builder.call(prefetch, [target, word(0), word(2), word(1)])
        return widen(builder, read(builder, args[0], vector))

    def scattered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offsets = context.make_array(signature.args[1])(context, builder, args[1]).data
        values = vector(ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            address = builder.add(args[0], builder.load(builder.gep(offsets, [lane])))
            values = builder.insert_element(values, read(builder, address, element), lane)
        return widen(builder, values)

    @intrinsic
    def load_adjacent(typing: Any, address: Any) -> Any:
        return LANES(types.int64), adjacent

    @intrinsic
    def load_scattered(typing: Any, address: Any, offsets: Any) -> Any:
        return LANES(types.int64, offsets), scattered

    return load_adjacent, load_scattered


_adjacent_int8, _scattered_int8 = _loader(1)
_adjacent_float32, _scattered_float32 = _loader(4)
_adjacent_float64, _scattered_float64 = _loader(8)


@inlined
def _read_row(row: int, offsets: np.ndarray, itemsize: int, adjacent: bool) -> Lanes:
    if adjacent:
        if itemsize == 4:
            return _adjacent_float32(row + offsets[0])
        if itemsize == 8:
            return _adjacent_float64(row + offsets[0])
        return _adjacent_int8(row + offsets[0])
    if itemsize == 4:
        return _scattered_float32(row, offsets)
    if itemsize == 8:
        return _scattered_float64(row, offsets)
    return _scattered_int8(row, offsets)


@helper
def fill_tile(
    block: BlockView, columns: np.ndarray, slots: np.ndarray, tile: np.ndarray
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Set tile[slots[i], lane] = block[i, columns[lane]], skipping rows whose slot is negative.

    Spare lanes repeat the last column. Returns the minimum, maximum, mean and number of each
    lane's values that are not NaN.
    """
    offsets = np.empty(WIDTH, np.int64)
    adjacent = True
    for lane in range(WIDTH):
        offsets[lane] = columns[min(lane, len(columns) - 1)] * block.column_stride
        adjacent &= offsets[lane] == offsets[0] + lane * block.itemsize
    low, high, total = full(np.inf), full(-np.inf), full(0.0)
    address, stride, itemsize = block.address, block.row_stride, block.itemsize
    for i in range(len(slots)):
        if slots[i] >= 0:
            x = _read_row(address + i * stride, offsets, itemsize, adjacent)
            store(tile, slots[i], x)
            low, high = smaller(x, low), larger(x, high)
            total += x
    count = full(len(tile))
    if some(~(total == total)):
        total = count = full(0.0)
        for i in range(len(tile)):
            x = load(tile, i)
            total, count = total + where(x == x, x, 0.0), count + where(x == x, 1.0, 0.0)
    return low, high, total / count, count


@helper
def standard_deviation(
    tile: np.ndarray, low: Lanes, high: Lanes, mean: Lanes, count: Lanes
) -> Lanes:
    """Of a tile that is just filled, from what `fill_tile` returned, with the divisor n − 1."""
    unit, squares = 1.0 / (high - low), full(0.0)
    for i in range(len(tile)):
        x = (load(tile, i) - mean) * unit
        x = where(x == x, x, 0.0)
        squares += x * x
    return math.sqrt(squares / (count - 1.0)) * (high - low)


@inlined
def empty_tile(result: np.ndarray, columns: np.ndarray, tile: np.ndarray) -> None:
    """Set result[:, columns[lane]] = tile[:, lane]."""
    for row in range(tile.shape[0]):
        for lane in range(len(columns)):
            result[row, columns[lane]] = tile[row, lane]


@intrinsic
def _store_floats(typing: Any, address: Any, values: Any, single: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_else(args[2]) as branches:
            narrow = ir.VectorType(ir.FloatType(), WIDTH)
            for branch, kind in zip(branches, (narrow, DOUBLES), strict=True):
                with branch:
                    vector = args[1] if kind is DOUBLES else builder.fptrunc(args[1], kind)
                    builder.store(vector, builder.inttoptr(args[0], kind.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(types.int64, LANES, types.boolean), lower


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.int64), lower


@inlined
def write_tile(target: BlockView, column: int, tile: np.ndarray) -> None:
    """Set target[:, column : column + WIDTH]. The target is C-ordered floats, or F-ordered
    float64.
    """
    start = target.address + column * target.column_stride
    if target.column_stride == target.itemsize:
        for i in range(len(tile)):
            _store_floats(start + i * target.row_stride, load(tile, i), target.itemsize == 4)
    else:
        for lane in range(WIDTH):
            values = _pointer(start + lane * target.column_stride)
            for i in range(len(tile)):
                values[i] = tile[i, lane]
