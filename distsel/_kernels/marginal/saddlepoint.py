"""The tail of a score Σ aᵢeᵢ when the residuals e are permuted within bins, by a saddlepoint.

Within a bin, a and e are each grouped into a few levels. A permutation is then a two-way table with
fixed margins: mⱼ samples have a near aⱼ, and cₖ have e near eₖ. A sample in cell (j, k) adds aⱼeₖ
to the score, and normal noise of variance wⱼₖ for the spread within its two levels. The table's
tail given its margins is Skovgaard's double saddlepoint. It minimises, over t and each row's α,

    F = Σₖ cₖ·log Σⱼ exp(αⱼ + t·aⱼeₖ + t²·wⱼₖ/2) − Σⱼ mⱼαⱼ + ρt²/2 − t·score,

summed over the bins; ρ is a little more noise. With H the Hessian in α, and I the
curvature in t given α,

    r² = 2·(F at t = 0, less its minimum),   v = t·√(I · det H / det H at t = 0),

and z = r + log(v/r)/r. Drawing the residuals with replacement would be simpler, but lets one
outlier count twice, which on skewed data makes p-values several times too large.
"""

import math

import numpy as np

from distsel._kernels.jit import helper, kernel, no_refcount

LEVELS = 33  # the most of a
# A margin is (levels, 3): each level's count, sum and sum of squares. `_compact` turns the last two
# into a mean and a variance.
COUNT, SUM, SQUARES = range(3)

_PER_SPREAD = 3.07  # levels, near the mean; no round number, so that no tie falls on an edge
_NOISE = 0.004  # ρ over the variance, so that even the largest possible score has a saddlepoint
_NEAR_ZERO = 0.02  # in standard deviations; z is 0/0 at a score of zero
# The determinants are Stirling's formula for the table's margins, which fails for a row that has
# no variance left. Adding 1/6 to each variance is Gosper's repair of it.
_GOSPER = 1 / 6


@kernel
def levels_of(values: np.ndarray) -> np.ndarray:
    """Levels that grow wider away from the mean, out to 25 spreads. That of NaN is arbitrary."""
    count = total = squares = largest = 0.0
    for x in values:
        if x == x:
            count, total = count + 1, total + x
    mean = total / count
    for x in values:
        if x == x:
            squares, largest = squares + (x - mean) ** 2, max(largest, abs(x - mean))
    unit = 1 / max(math.sqrt(squares / count), largest / 25, 1e-300)
    levels = np.empty(len(values), np.uint8)
    for i in range(len(values)):
        x = (values[i] - mean) * unit
        x = x if abs(x) < 26 else 0.0
        levels[i] = int(LEVELS / 2 + _PER_SPREAD * x / math.sqrt(1 + abs(x)))
    return levels


@kernel
def margins(
    rows: np.ndarray, residuals: np.ndarray, levels: np.ndarray, bins: np.ndarray, all_e: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The margins of a and of e, (features, bins, levels, 3), for each row of a's.

    NaN marks an absent sample. `all_e` has the margins of all residuals, whose `levels` are given.
    """
    a, e = np.zeros((len(rows), len(all_e), LEVELS, 3)), np.empty((len(rows), *all_e.shape))
    for j in range(len(rows)):
        own, margin, left = levels_of(rows[j]), a[j], e[j]
        for k in range(all_e.size):
            left.flat[k] = all_e.flat[k]
        for i in range(len(bins)):
            x, b, k, sign, target = rows[j, i], np.uint64(bins[i]), own[i], 1.0, margin
            if x != x:
                x, k, sign, target = residuals[i], levels[i], -1.0, left
            target[b, k, COUNT] += sign
            target[b, k, SUM] += sign * x
            target[b, k, SQUARES] += sign * x * x
    return a, e


@no_refcount
def _compact(margin: np.ndarray, out: np.ndarray) -> int:
    """The occupied levels as columns of `out`, centred, and the fullest last. Returns how many."""
    count = total = 0.0
    fullest = size = 0
    for j in range(len(margin)):
        count, total = count + margin[j, COUNT], total + margin[j, SUM]
        fullest = j if margin[j, COUNT] > margin[fullest, COUNT] else fullest
    for step in range(1, len(margin) + 1):
        j = (fullest + step) % len(margin)
        if margin[j, COUNT] > 0.5:
            mean = margin[j, SUM] / margin[j, COUNT]
            out[COUNT, size], out[SUM, size] = margin[j, COUNT], mean - total / count
            out[SQUARES, size] = max(margin[j, SQUARES] / margin[j, COUNT] - mean * mean, 0.0)
            size += 1
    return size


@no_refcount
def _derivatives(
    rows: np.ndarray, columns: np.ndarray, alpha: np.ndarray, t: float, system: np.ndarray
) -> float:
    """One bin's part of F. `system` gets the Hessian's lower triangle, and below it the gradient.

    The last row's α stays zero, and t takes its place. The last rows of `system` are scratch.
    """
    size, value = rows.shape[1], 0.0
    last, share, slope = size - 1, system[LEVELS + 1], system[LEVELS + 2]
    for j in range(size + 1):
        for i in range(size):
            system[j, i] = 0.0
    for k in range(columns.shape[1]):
        count, e, spread = columns[COUNT, k], columns[SUM, k], columns[SQUARES, k]
        peak, total, mean = -np.inf, 0.0, 0.0
        for j in range(size):
            noise = rows[SQUARES, j] * (e * e + spread) + rows[SUM, j] ** 2 * spread
            slope[j] = e * rows[SUM, j] + t * noise
            share[j] = alpha[j] + t * (slope[j] - t * noise / 2)
            peak = max(peak, share[j])
        for j in range(size):
            share[j] = math.exp(share[j] - peak)
            total += share[j]
        value += count * (peak + math.log(total))
        for j in range(size):
            share[j] /= total
            mean += share[j] * slope[j]
        for j in range(size):
            noise = rows[SQUARES, j] * (e * e + spread) + rows[SUM, j] ** 2 * spread
            expected, gap = count * share[j], slope[j] - mean
            system[last, last] += expected * (gap * gap + noise)
            if j < last:
                system[size, j] += expected
                system[last, j] += expected * gap
                system[j, j] += expected
                for i in range(j + 1):
                    system[j, i] -= expected * share[i]
        system[size, last] += count * mean
    for j in range(last):
        system[size, j] -= rows[COUNT, j]
        value -= rows[COUNT, j] * alpha[j]
    return value


@no_refcount
def _eliminate(system: np.ndarray, size: int, ridge: float) -> tuple[float, float]:
    """Eliminate the α's in place. Returns log det H, and their share of the Newton decrement."""
    log_determinant = decrement = 0.0
    for j in range(size - 1):
        system[j, j] = max(system[j, j], 0.0) + ridge
        log_determinant += math.log(system[j, j])
        decrement += system[size, j] ** 2 / system[j, j]
        for i in range(j + 1, size + 1):
            factor = system[i, j] / system[j, j]
            for k in range(j + 1, min(i + 1, size)):
                system[i, k] -= factor * system[k, j]
    return log_determinant, decrement


@no_refcount
def _back_substitute(system: np.ndarray, size: int, t_step: float, steps: np.ndarray) -> None:
    for j in range(size - 2, -1, -1):
        pull = system[size, j] + system[size - 1, j] * t_step
        for i in range(j + 1, size - 1):
            pull += system[i, j] * steps[i]
        steps[j] = -pull / system[j, j]


@helper
def _z(a: np.ndarray, e: np.ndarray, score: float, rest: float) -> float:
    """By Newton's method with step halving. `rest` is ρ."""
    bins = len(a)
    rows, columns = np.empty((bins, 3, LEVELS)), np.empty((bins, 3, e.shape[1]))
    sizes, widths = np.empty(bins, np.int64), np.empty(bins, np.int64)
    alpha, steps = np.zeros((bins, LEVELS)), np.zeros((bins, LEVELS))
    systems = np.empty((bins, LEVELS + 3, LEVELS))
    for b in range(bins):
        sizes[b], widths[b] = _compact(a[b], rows[b]), _compact(e[b], columns[b])
        for j in range(sizes[b]):
            alpha[b, j] = math.log(rows[b, COUNT, j] / rows[b, COUNT, sizes[b] - 1])

    t, t_step, length, best = 0.0, 0.0, 0.0, np.inf
    null, information, determinant, null_determinant = 0.0, 0.0, 0.0, 0.0
    for iteration in range(300):
        t += length * t_step
        value, gradient, curvature = t * (rest * t / 2 - score), rest * t - score, rest
        for b in range(bins):
            for j in range(sizes[b]):
                alpha[b, j] += length * steps[b, j]
            if sizes[b]:
                own, theirs = rows[b, :, : sizes[b]], columns[b, :, : widths[b]]
                value += _derivatives(own, theirs, alpha[b], t, systems[b])
        if not value <= best + 1e-13 * abs(best):
            length = -abs(length) / 2
            continue
        best, decrement, determinant = value, 0.0, 0.0
        for b in range(bins):
            size = sizes[b]
            if size:
                determinant += _eliminate(systems[b, : size + 1, :size].copy(), size, _GOSPER)[0]
                decrement += _eliminate(systems[b], size, 1e-9)[1]
                gradient += systems[b, size, size - 1]
                curvature += max(systems[b, size - 1, size - 1], 0.0)
        if iteration == 0:
            null, null_determinant = value, determinant
        information, t_step, length = curvature, -gradient / curvature, 1.0
        if iteration > 0 and decrement - gradient * t_step < 1e-11 * (null - value):
            break
        for b in range(bins):
            _back_substitute(systems[b], sizes[b], t_step, steps[b])
            for j in range(sizes[b]):  # a longer step can land where all curvature underflows
                length = min(length, (4 + abs(alpha[b, j])) / abs(steps[b, j]))
    r = math.copysign(math.sqrt(2 * (null - best)), score)
    v = t * math.sqrt(information * math.exp(determinant - null_determinant))
    return r + math.log(v / r) / r


@kernel
def saddlepoint_z(a: np.ndarray, e: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each feature's z, from its margins and its whole score. One margin `e` may serve them all."""
    result = np.zeros(len(a))
    for j in range(len(a)):
        score, variance, own = scores[j], 0.0, e[j % len(e)]
        for b in range(a.shape[1]):
            n = x = xx = y = yy = 0.0
            for k in range(a.shape[2]):
                n, x, xx = n + a[j, b, k, COUNT], x + a[j, b, k, SUM], xx + a[j, b, k, SQUARES]
            for k in range(e.shape[2]):
                y, yy = y + own[b, k, SUM], yy + own[b, k, SQUARES]
            n = max(n, 1.0)
            score -= x * y / n  # no permutation within the bins changes this part
            variance += (xx - x * x / n) * (yy - y * y / n) / n
        if variance > 0:
            score = math.copysign(max(abs(score), _NEAR_ZERO * math.sqrt(variance)), score)
            result[j] = _z(a[j], own, score, _NOISE * variance)
    return result
