"""Estimates and intervals that allow for a feature's having been selected.

A feature is selected if its |z| exceeds a threshold c. Given that, a z of mean μ has the likelihood
φ(z − μ) / (Φ(μ − c) + Φ(−μ − c)). Its maximum is near zero for a feature that barely passed, and
near z for one that would have passed in any repetition of the study.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr


def _log_selection(mean: np.ndarray, threshold: float) -> np.ndarray:
    return np.logaddexp(log_ndtr(mean - threshold), log_ndtr(-mean - threshold))


def _bisect(
    above: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Where `above` turns from false to true."""
    for _ in range(50):
        middle = (low + high) / 2
        beyond = above(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return (low + high) / 2


def conditional_means(z: np.ndarray, threshold: float, critical: float) -> np.ndarray:
    """(3, features): μ's estimate and the ends of its likelihood-ratio interval, for positive z."""

    def loglik(mean: np.ndarray) -> np.ndarray:
        return -((z - mean) ** 2) / 2 - _log_selection(mean, threshold)

    best = _bisect(lambda mean: loglik(mean + 1e-4) < loglik(mean - 1e-4), 0 * z, z)
    least = loglik(best) - critical**2 / 2
    lower = _bisect(lambda mean: loglik(mean) > least, 0 * z - critical - 1, best)
    upper = _bisect(lambda mean: loglik(mean) < least, best, z + critical + 1)
    return np.array([best, lower, upper])


def conditional_effects(
    plain: np.ndarray, z: np.ndarray, threshold: float, critical: float
) -> np.ndarray:
    """From the `plain` estimate, lower and upper end, (3, features), to the conditional ones.

    `z` is the size of a normal deviate with each feature's p-value. Means of z become effects by
    straight lines through zero and the plain three, so a very strong feature keeps those.
    """
    coef, sign = np.abs(plain[0]), np.sign(plain[0])
    near, far = np.sort(sign * plain[1:], axis=0)
    means = conditional_means(z, threshold, critical)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps, to_near = (means - z) / critical, near * means / (z - critical)
        effects = coef + steps * np.where(steps > 0, far - coef, coef - near)
    effects = sign * np.where((steps < -1) & (z > critical) & (near > 0), to_near, effects)
    return np.where(np.isfinite(coef), [effects[0], *np.sort(effects[1:], axis=0)], np.nan)
