"""Statistics of two or more groups under relabellings, from each group's count, sum and squares.

A feature has a mean of zero, and is zero where it is missing. Gaps are never filled: each resample
counts who is present in each group. Statistics of two groups have the sign of their difference.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distsel._kernels.jit import inline_no_refcount, kernel
from distsel._kernels.simd import lanes
from distsel._kernels.simd.lanes import WIDTH, full, larger, load, store, where

# STUDENTIZED is a z with about the p-value of Welch's test, or of the score test where `plain` is
# set. POOLED and WELCH are √(U / (1 + U/n)), for U = (groups − 1)·F. Unlike U, that has a bound, so
# rounding cannot break its ties. RANK is the root of the score test's χ².
STUDENTIZED, POOLED, WELCH, RANK = range(4)
# Rows of a summary: samples, residual df of the null model, sum of squares, the variance for the
# score test, and whether that test takes the place of Welch's.
COUNT, DF, TOTAL, VARIANCE, PLAIN = range(5)
_FLOOR, _SHRINK, _PRECISION = range(5, 8)  # what follows from those

_LEAST_VARIANCE = 1e-5  # of a group, as a share of the feature's
_TOGETHER = 8


class Relabelled(NamedTuple):
    sources: np.ndarray  # (resamples, n): whose row of the design each sample takes
    members: np.ndarray  # (resamples, n): the samples, by their new group
    edges: np.ndarray  # (resamples, groups + 1)


@inline_no_refcount
def _moments(tile: np.ndarray, members: np.ndarray) -> Any:
    s0 = s1 = s2 = s3 = q0 = q1 = q2 = q3 = full(0.0)
    for step in range(len(members) // 4):
        a, b = load(tile, members[4 * step]), load(tile, members[4 * step + 1])
        c, d = load(tile, members[4 * step + 2]), load(tile, members[4 * step + 3])
        s0, s1, s2, s3 = s0 + a, s1 + b, s2 + c, s3 + d
        q0, q1, q2, q3 = q0 + a * a, q1 + b * b, q2 + c * c, q3 + d * d
    for i in range(len(members) // 4 * 4, len(members)):
        a = load(tile, members[i])
        s0, q0 = s0 + a, q0 + a * a
    return (s0 + s1) + (s2 + s3), (q0 + q1) + (q2 + q3)


@inline_no_refcount
def _group_sums(
    tile: np.ndarray,
    present: np.ndarray,
    gaps: bool,
    summary: np.ndarray,
    members: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Three rows for each group. The largest group's are what the others leave."""
    groups, largest = len(edges) - 1, 0
    for g in range(1, groups):
        largest = g if edges[g + 1] - edges[g] > edges[largest + 1] - edges[largest] else largest
    count, total, squares = load(summary, COUNT), full(0.0), load(summary, TOTAL)
    for g in range(groups):
        if g != largest:
            own = members[edges[g] : edges[g + 1]]
            s, q = _moments(tile, own)
            size = _moments(present, own)[0] if gaps else full(float(len(own)))
            count, total, squares = count - size, total - s, squares - q
            store(sums, 3 * g, size), store(sums, 3 * g + 1, s), store(sums, 3 * g + 2, q)
    g = largest
    store(sums, 3 * g, count), store(sums, 3 * g + 1, total), store(sums, 3 * g + 2, squares)


@inline_no_refcount
def _product(tile: np.ndarray, column: np.ndarray, index: np.ndarray) -> Any:
    even = odd = full(0.0)
    for i in range(0, len(index) - 1, 2):
        even += load(tile, i) * column[np.uint32(index[i])]
        odd += load(tile, i + 1) * column[np.uint32(index[i + 1])]
    if len(index) % 2:
        even += load(tile, len(index) - 1) * column[index[len(index) - 1]]
    return even + odd


@inline_no_refcount
def _explained(
    tile: np.ndarray,
    present: np.ndarray,
    gaps: bool,
    count: Any,
    basis: np.ndarray,
    squared: np.ndarray,
    contrasts: int,
    index: np.ndarray,
) -> Any:
    """The sums of squares of the contrasts and of the whole basis, and the first product."""
    between = whole = first = full(0.0)
    for c in range(len(basis)):
        product = _product(tile, basis[c], index)
        first, part = product if c == 0 else first, product * product
        if gaps:
            centre = _product(present, basis[c], index)
            part /= larger(_product(present, squared[c], index) - centre * centre / count, 1e-9)
        whole += part
        between = whole if c < contrasts else between
    return between, whole, first


@inline_no_refcount
def _welch(sums: np.ndarray, groups: int, floor: Any) -> Any:
    """Welch's F, its second df, and the least group's size. Overwrites the sums and squares."""
    weight = weighted = spread = unsure = full(0.0)
    fewest = full(np.inf)
    for g in range(groups):
        size, s = load(sums, 3 * g), load(sums, 3 * g + 1)
        mean = s / size
        w = size * (size - 1) / larger(load(sums, 3 * g + 2) - s * mean, floor * (size - 1))
        weight, weighted, fewest = weight + w, weighted + w * mean, lanes.smaller(size, fewest)
        store(sums, 3 * g + 1, mean), store(sums, 3 * g + 2, w)
    share = 1.0 / weight
    for g in range(groups):
        gap, w = load(sums, 3 * g + 1) - weighted * share, load(sums, 3 * g + 2)
        rest = 1.0 - w * share
        spread, unsure = spread + w * gap * gap, unsure + rest * rest / (load(sums, 3 * g) - 1)
    f = spread / ((groups - 1) * (1.0 + unsure * (2 * (groups - 2) / (groups * groups - 1))))
    return f, ((groups * groups - 1) / 3) / unsure, fewest


@inline_no_refcount
def _z_of_f(f: Any, first: int, second: Any) -> Any:
    """Wallace's approximation for t², and else Paulson's, bent into the size of a two-sided z."""
    if first == 1:
        return (8 * second + 1) / (8 * second + 3) * math.sqrt(second * lanes.log(1.0 + f / second))
    root, a, b = lanes.exp(lanes.log(f + 1e-6) * (1 / 3)), 2 / (9 * first), (2 / 9) / second
    z = ((1.0 - b) * root - (1 - a)) / math.sqrt(b * root * root + a)
    return (z + math.sqrt(z * z + 2.4)) * 0.5


@inline_no_refcount
def _statistic(
    kind: int, groups: int, n: int, summary: np.ndarray, sums: np.ndarray, adjusted: Any, use: bool
) -> Any:
    """If in `use`, the `adjusted` sums of squares replace those of the groups alone."""
    total, count, between = load(summary, TOTAL), load(summary, COUNT), full(0.0)
    for g in range(groups):
        between += load(sums, 3 * g + 1) * load(sums, 3 * g + 1) / larger(load(sums, 3 * g), 1.0)
    tested, whole, side = adjusted if use else (between, between, load(sums, 4))
    df, first = larger(load(summary, DF) - (groups - 1), 1.0), groups - 1
    left = larger(total - whole, 0.0)
    if kind == RANK:
        size = math.sqrt(tested / load(summary, VARIANCE))
    elif kind == POOLED:
        size = math.sqrt(tested / (left / df + tested * (1 / n)))
    else:
        floor, shrink = load(summary, _FLOOR), load(summary, _SHRINK)
        f, second, fewest = _welch(sums, groups, floor)
        pooled = tested * df / (larger(left, floor * df) * first)
        if use:  # the adjusted F changes as Welch's F differs from the pooled one
            within = larger(total - between, floor * df) / (count - groups)
            f = pooled * where(between > 1e-12 * total, f * within * first / between, 1.0)
        f = where(fewest > 1.5, f if use else f * shrink, pooled)
        if kind == WELCH:
            size = math.sqrt(f * first / (1.0 + f * (first / n)))
        else:
            plain, score = load(summary, PLAIN) > 0.5, tested / (load(summary, VARIANCE) * first)
            second = larger(where(fewest > 1.5, second * shrink, df), 1.0)
            if groups == 2:
                size = where(plain, math.sqrt(score), _z_of_f(f, 1, second))
            else:
                size = _z_of_f(where(plain, score, f), first, where(plain, 1e9, second))
    return where(side < 0.0, -size, size) if groups == 2 else size


@inline_no_refcount
def _two_groups(kind: int, n: int, summary: np.ndarray, sums: np.ndarray) -> Any:
    """`_statistic` for Welch's test of two groups of two or more, with far fewer divisions."""
    n0, n1, s, count = load(sums, 0), load(sums, 3), load(sums, 4), load(summary, COUNT)
    over = 1.0 / (n0 * n1 * (n0 - 1) * (n1 - 1))
    over_both, over_df = over * (n0 - 1) * (n1 - 1), over * n0 * n1
    least, shrink = load(summary, _FLOOR), load(summary, _SHRINK)
    a = (
        larger((load(sums, 2) - s * s * over_both * n1) * over_df * (n1 - 1), least)
        * over_both
        * n1
    )
    b = (
        larger((load(sums, 5) - s * s * over_both * n0) * over_df * (n0 - 1), least)
        * over_both
        * n0
    )
    gap, inverse = s * count * over_both, 1.0 / (a + b)
    f = gap * gap * inverse * shrink
    if kind == WELCH:
        size = math.sqrt(f / (1.0 + f * (1 / n)))
    else:
        unsure = (a * a * (n1 - 1) + b * b * (n0 - 1)) * over_df * inverse * inverse
        df = larger(shrink / unsure, 1.0)
        factor = (8 * df + 1) / (8 * df + 3)
        square = factor * factor * df * lanes.log(1.0 + f / df)
        score = s * gap * load(summary, _PRECISION)
        size = math.sqrt(where(load(summary, PLAIN) > 0.5, score, square))
    return where(s < 0.0, -size, size)


@kernel
def group_statistics(
    values: np.ndarray,
    present: np.ndarray,
    summaries: np.ndarray,
    drawn: Relabelled,
    basis: np.ndarray,
    kind: int,
) -> np.ndarray:
    """Features × resamples. `values` and `present` are features × n, `summaries` features × 5.

    `basis` has orthonormal rows: the groups' contrasts, and then the covariates. It is empty if the
    sums of the groups say it all, as they do without covariates in balanced strata.
    """
    (p, n), count, groups = values.shape, len(drawn.sources), drawn.edges.shape[1] - 1
    out, squared = np.empty((p, count)), basis * basis
    tile, mask, summary = lanes.workspace(n), lanes.workspace(n), lanes.workspace(8)
    sums, results = lanes.workspace(3 * groups * _TOGETHER), lanes.workspace(count)
    for start in range(0, p, WIDTH):
        gaps = False
        for lane in range(WIDTH):
            j = min(start + lane, p - 1)
            gaps |= summaries[j, COUNT] < n
            for i in range(n):
                tile[i, lane], mask[i, lane] = values[j, i], present[j, i]
            for i in range(5):
                summary[i, lane] = summaries[j, i]
        _one_tile(tile, mask, gaps, summary, drawn, basis, squared, kind, sums, results)
        for first in range(0, count, 64):
            part = results[first : first + 64]
            for lane in range(min(WIDTH, p - start)):
                target = out[start + lane, first : first + 64]
                for b in range(len(target)):
                    target[b] = part[b, lane]
    return out


@inline_no_refcount
def _one_tile(
    tile: np.ndarray,
    mask: np.ndarray,
    gaps: bool,
    summary: np.ndarray,
    drawn: Relabelled,
    basis: np.ndarray,
    squared: np.ndarray,
    kind: int,
    sums: np.ndarray,
    results: np.ndarray,
) -> None:
    groups, count = drawn.edges.shape[1] - 1, load(summary, COUNT)
    least, df = _LEAST_VARIANCE if kind == STUDENTIZED else 1e-9, load(summary, DF) - (groups - 1)
    store(summary, _FLOOR, load(summary, TOTAL) / count * least)
    store(summary, _SHRINK, larger(df, 1.0) / (count - groups))
    store(summary, _PRECISION, 1.0 / load(summary, VARIANCE))
    quick = groups == 2 and not len(basis) and kind in (STUDENTIZED, WELCH)
    # Sums and statistics take turns by the batch, so that the slow divisions of several overlap.
    rows = 3 * groups
    for first in range(0, len(results), _TOGETHER):
        batch = range(first, min(first + _TOGETHER, len(results)))
        for b in batch:
            own = sums[(b - first) * rows : (b - first + 1) * rows]
            _group_sums(tile, mask, gaps, summary, drawn.members[b], drawn.edges[b], own)
        for b in batch:
            own = sums[(b - first) * rows : (b - first + 1) * rows]
            if quick and not lanes.some(lanes.smaller(load(own, 0), load(own, 3)) < 1.5):
                found = _two_groups(kind, len(tile), summary, own)
            else:
                index = drawn.sources[b]
                adjusted = _explained(tile, mask, gaps, count, basis, squared, groups - 1, index)
                found = _statistic(kind, groups, len(tile), summary, own, adjusted, len(basis) > 0)
            store(results, b, found)
