"""Judge zero coefficients along a path. A ratio is a gradient over its threshold, so a feature
should enter where the ratio is beyond ±1."""

import math

import numpy as np

from distsel._kernels.jit import inline_no_refcount, kernel, summing

NEARLY = 1 - 1e-4  # float32 products must not hide a violation


@kernel
def urgency(ratios: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Each feature's largest |ratio|·scale if that is below NEARLY. `ratios` is (features, steps).

    Otherwise it is the number of steps from its first violation on, plus a fraction that grows
    with the largest ratio.
    """
    steps = ratios.shape[1]
    result = np.empty(len(ratios))
    for j in range(len(ratios)):
        row, largest = ratios[j], 0.0
        for t in range(steps):
            largest = abs(row[t]) if abs(row[t]) > largest else largest
        result[j] = largest = largest * scale[j]
        for t in range(steps if largest >= NEARLY else 0):
            if abs(row[t]) * scale[j] >= NEARLY:
                result[j] = steps - t + largest / (1 + largest)
                break
    return result


@summing
def _dot(values: np.ndarray, j: int, residuals: np.ndarray, t: int) -> float:
    total = 0.0
    for i in range(values.shape[1]):
        total += values[j, i] * residuals[t, i]
    return total


@inline_no_refcount
def _largest(values: np.ndarray) -> float:
    largest = 0.0
    for t in range(len(values)):
        largest = max(largest, abs(values[t]))
    return largest


@inline_no_refcount
def _first_violation(
    estimates: np.ndarray,
    bounds: np.ndarray,
    values: np.ndarray,
    j: int,
    residuals: np.ndarray,
    limit: float,
    norm: float,
) -> int:
    """The first step at which feature j's ratio may reach `limit`, or the number of steps."""
    correction, doubt = 0.0, np.inf  # what the last float64 product says of this step
    for t in range(len(estimates)):
        estimate, error = estimates[t], bounds[0, t] * norm
        doubt += bounds[1, t] * norm
        if abs(estimate) + error < limit or abs(estimate + correction) + doubt < limit:
            continue
        if abs(estimate) - error >= limit:
            return t
        exact, doubt = _dot(values, j, residuals, t), bounds[2, t] * norm
        if abs(exact) + doubt >= limit:
            return t
        correction = exact - estimate
    return len(estimates)


@kernel
def settled_urgency(
    products: np.ndarray,
    mix: np.ndarray,
    bounds: np.ndarray,
    values: np.ndarray,
    residuals: np.ndarray,
    scale: np.ndarray,
    norm: np.ndarray,
) -> np.ndarray:
    """`urgency` from estimates of the ratios, which are settled in float64 where in doubt.

    The estimates are mixᵀ·products, (steps, features); an empty `mix` stands for the identity.
    The rows of `bounds`, times a feature's norm, bound for each step: the estimate's error, that
    error's change since the step before, and the error of values[feature]·residuals[step]. So a
    feature gets less than one only if no ratio·scale reaches one. It then gets its largest
    estimate or, to save time where there is a `mix`, its last.
    """
    steps, features = len(residuals), len(scale)
    largest, standing = np.zeros(features), np.zeros(features)
    for k in range(len(products)):
        if len(mix):
            peak, final = _largest(mix[k]), mix[k, steps - 1]
            for j in range(features):
                largest[j] += peak * abs(products[k, j])
                standing[j] += final * products[k, j]
        else:
            for j in range(features):
                largest[j] = standing[j] = max(largest[j], abs(products[k, j]))
    result, estimates, widest = np.empty(features), np.empty(steps), _largest(bounds[0])
    for j in range(features):
        most = abs(standing[j]) * scale[j]
        result[j] = min(most, NEARLY) if scale[j] else -np.inf
        if (largest[j] + widest * norm[j]) * scale[j] < 1:
            continue
        for t in range(steps):
            estimates[t] = 0.0 if len(mix) else products[t, j]
        for k in range(len(mix)):
            product = products[k, j]
            for t in range(steps):
                estimates[t] += mix[k, t] * product
        first = _first_violation(estimates, bounds, values, j, residuals, 1 / scale[j], norm[j])
        if first < steps:
            most = max(most, abs(estimates[first]) * scale[j])
            result[j] = steps - first + most / (1 + most)
    return result


@kernel
def sum_gamma_cdf(
    ratios: np.ndarray,
    scale: np.ndarray,
    shapes: np.ndarray,
    starts: np.ndarray,
    cubics: np.ndarray,
) -> np.ndarray:
    """For each step, Σ over features of P(shape, shape·|ratio|·scale), the gamma distribution.

    `ratios` is (steps, features). cubics[step, cell] interpolates P in √ratio, from starts[step]
    to 1. Near zero it is not smooth, and its series is used.
    """
    steps, cells = cubics.shape[:2]
    totals = np.zeros(steps)
    for t in range(steps):
        a, start, per_unit, total = shapes[t], starts[t], cells / (1 - starts[t]), 0.0
        for j in range(len(scale)):
            ratio = abs(ratios[t, j]) * scale[j]
            place = min((math.sqrt(ratio) - start) * per_unit, cells - 1e-9)
            if place >= 6 or (place > 0 and start > 0.05):
                cell = np.uint64(place)
                u = place - cell
                high = cubics[t, cell, 2] + u * cubics[t, cell, 3]
                total += cubics[t, cell, 0] + u * (cubics[t, cell, 1] + u * high)
            elif place > 0:
                term = math.exp(a * math.log(a * ratio) - a * ratio - math.lgamma(a + 1))
                for k in range(1, 6):
                    total += term
                    term *= a * ratio / (a + k)
        totals[t] = total
    return totals
