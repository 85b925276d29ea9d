"""Centre and scale the features of a block, with the mean in place of missing values."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from distsel._kernels.jit import helper, inline_no_refcount, kernel, summing
from distsel._kernels.marginal.model import CONSTANT, INVALID, OK
from distsel._kernels.simd.tiles import NATIVE_TYPES, BlockView, viewed

GAP = -128  # a missing value among int8
_PANEL_VALUES = 1 << 15  # that are transposed at once, within the cache


class Standardised(NamedTuple):
    values: np.ndarray  # (n, features) in F order; all zero for a feature whose status is not OK
    mean: np.ndarray
    scale: np.ndarray  # the weighted standard deviation, with the total weight as its divisor
    status: np.ndarray
    filled: np.ndarray  # how many values were missing


def slots_of(rows: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` rows, its place among `rows`, or −1."""
    slots = np.full(size, -1)
    slots[rows] = np.arange(len(rows))
    return slots


def standardise(
    block: np.ndarray, slots: np.ndarray, weights: np.ndarray, out: np.ndarray | None = None
) -> Standardised:
    """The rows with a slot, at a weighted mean of zero and a variance of one.

    `out` takes them as a C-ordered (features, n) array of either kind of float.
    """
    values = np.empty((block.shape[1], len(weights))) if out is None else out
    summary = np.empty((4, len(values)))
    with viewed(block) as source, viewed(values) as target:
        _convert(source, np.arange(len(values)), slots, weights, True, target, summary)
    mean, scale, status, filled = summary
    return Standardised(values.T, mean, scale, status.astype(np.int8), filled)


def compact(
    block: np.ndarray, columns: np.ndarray, slots: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some columns as rows, in the narrowest type that loses nothing, with the means and scales
    that would standardise them. An unusable column becomes zeros, with mean 0 and scale 1.
    """
    summary, chosen = np.empty((4, len(columns))), np.array(columns, np.intp)
    with viewed(block) as source:
        for dtype in NATIVE_TYPES:
            raw: np.ndarray = np.empty((len(columns), len(weights)), dtype)
            with viewed(raw) as target:
                if _convert(source, chosen, slots, weights, False, target, summary):
                    break
    usable = summary[2] == OK
    return raw, np.where(usable, summary[0], 0), np.where(usable, summary[1], 1)


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), lower


@intrinsic
def _value(typing: Any, address: Any, like: Any) -> Any:
    """The number at an address, of the same type as `like`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(like)
        return builder.load(builder.inttoptr(args[0], kind.as_pointer()), align=1, typ=kind)

    return like(types.int64, like), lower


@inline_no_refcount
def _read(
    starts: np.ndarray, count: int, offsets: np.ndarray, step: int, like: Any, panel: np.ndarray
) -> None:
    """panel[j, i] = the value at starts[j] + offsets[i]. A `step` says that offsets are regular."""
    last = len(offsets) - 1
    if step:
        for j in range(count):
            start = starts[j]
            for i in range(len(offsets)):
                panel[j, i] = _value(start + i * step, like)
        return
    for first in range(0, len(offsets), 4):  # four rows at a time; spare places repeat the last
        i0, i1 = np.uint64(first), np.uint64(min(first + 1, last))
        i2, i3 = np.uint64(min(first + 2, last)), np.uint64(min(first + 3, last))
        a, b, c, d = offsets[i0], offsets[i1], offsets[i2], offsets[i3]
        for j in range(count):
            start = starts[j]
            panel[j, i0], panel[j, i1] = _value(start + a, like), _value(start + b, like)
            panel[j, i2], panel[j, i3] = _value(start + c, like), _value(start + d, like)


@summing
def _sums(
    x: np.ndarray, weights: np.ndarray, origin: float, unit: float
) -> tuple[float, float, float, float]:
    """With d = (x − origin)·unit: d's weighted mean, Σw·d² about that and about 0, and the gaps."""
    total = squares = seen = filled = 0.0
    for i in range(len(x)):
        known, w = x[i] == x[i], weights[i]
        d = (x[i] - origin) * unit if known else 0.0
        total += w * d
        squares += w * d * d
        seen += w if known else 0.0
        filled += 0.0 if known else 1.0
    return total / seen, squares - total / seen * total, squares, filled


@helper
def _moments(x: np.ndarray, weights: np.ndarray, weight: float) -> tuple[float, float, int, float]:
    """The mean, scale, status and number of gaps. `weight` is the sum of the weights."""
    origin, unit = 0.0, 1.0
    for i in range(len(x)):
        if x[i] == x[i] and weights[i] > 0:
            origin = x[i]
            break
    shift, central, squares, filled = _sums(x, weights, origin, unit)
    if not (1e-200 < squares < 1e200 and central > 0.01 * squares):
        # One pass has lost digits, or left the range of floats.
        extent = 0.0
        for i in range(len(x)):
            extent = abs(x[i] - origin) if abs(x[i] - origin) > extent else extent
        if extent == np.inf or abs(origin) == np.inf:
            return origin, 0.0, INVALID, filled
        origin, unit = origin + shift, 1 / extent
        shift, central, _, _ = _sums(x, weights, origin, unit)
    scale = math.sqrt(central / weight) / unit
    return origin + shift / unit, scale, OK if scale > 0 else CONSTANT, filled


@helper
def _write_standardised(x: np.ndarray, mean: float, scale: float, out: np.ndarray) -> None:
    factor = 1 / scale
    for i in range(len(x)):
        out[i] = (x[i] - mean) * factor if x[i] == x[i] else 0.0


@helper
def _write_floats(x: np.ndarray, out: np.ndarray) -> bool:
    lost = 0
    for i in range(len(x)):
        out[i] = x[i]
        lost += abs(out[i] - x[i]) > 0
    return not lost


@helper
def _write_integers(x: np.ndarray, out: np.ndarray) -> bool:
    lost = 0
    for i in range(len(x)):
        value = np.int32(x[i] if abs(x[i]) < -GAP else GAP)
        out[i] = value
        lost += (x[i] == x[i]) & ((value != x[i]) | (value == GAP))
    return not lost


@kernel
def _convert(
    block: BlockView,
    columns: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    standardising: bool,
    target: BlockView,
    summary: np.ndarray,
) -> bool:
    """Write the columns as the rows of `target`. Returns whether its type could hold them."""
    n, weight, size = len(weights), 0.0, block.itemsize
    offsets, contiguous = np.empty(n, np.int64), block.row_stride == size
    for i in range(len(slots)):
        if slots[i] >= 0:
            offsets[slots[i]] = i * block.row_stride
            weight += weights[slots[i]]
        contiguous &= slots[i] == i
    width = 1 if block.row_stride == size else min(max(_PANEL_VALUES // max(n, 1), 16), 128)
    panel, starts = np.empty((width, n)), np.empty(width, np.int64)
    for j in range(len(columns)):
        if not j % width:
            count = min(width, len(columns) - j)
            for k in range(count):
                starts[k] = block.address + columns[j + k] * block.column_stride
            if size == 1:
                _read(starts, count, offsets, 1 if contiguous else 0, np.int8(0), panel)
            elif size == 4:
                _read(starts, count, offsets, 4 if contiguous else 0, np.float32(0), panel)
            else:
                _read(starts, count, offsets, 8 if contiguous else 0, 0.0, panel)
        x = panel[j % width]
        mean, scale, status, filled = _moments(x, weights, weight)
        summary[0, j], summary[1, j], summary[2, j], summary[3, j] = mean, scale, status, filled
        if status != OK:
            mean, scale = 0.0, 1.0
            for i in range(n):
                x[i] = 0.0
        start = _pointer(target.address + j * target.row_stride)
        single, double = numba.carray(start, n, np.float32), numba.carray(start, n, np.float64)
        if standardising and target.itemsize == 4:
            _write_standardised(x, mean, scale, single)
        elif standardising:
            _write_standardised(x, mean, scale, double)
        elif target.itemsize == 1:
            if not _write_integers(x, numba.carray(start, n, np.int8)):
                return False
        elif not (_write_floats(x, single) if target.itemsize == 4 else _write_floats(x, double)):
            return False
    return True
