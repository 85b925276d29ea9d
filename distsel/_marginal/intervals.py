"""Confidence intervals that agree with the table's p-values.

Each test leaves one of the named tuples below with its result. Their fields are saved with it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from distsel._outcomes.family import Family

# A log-likelihood like that of a Poisson count falls from its peak by d·f(u), where u is the
# distance from the estimate in its own unit, and f(u) = exp(u) − 1 − u. That shape has one number
# more than Wald's parabola, which is fixed by making the signed root at zero equal the table's z.
_U = np.sinh(np.linspace(-14, 6.5, 20_000))
_ROOT = np.sign(_U) * np.sqrt(2 * (np.expm1(_U) - _U))


def _columns(table: pd.DataFrame) -> list[np.ndarray]:
    return [table[name].to_numpy() for name in ("coef", "se", "z", "corrected")]


class WaldIntervals(NamedTuple):
    """For least squares, sandwiches and interactions: symmetric about the estimate.

    For a corrected feature it is Miettinen's interval, with coef / z for the standard error.
    """

    df: np.ndarray | None = None  # each feature's, for a t interval

    def ends(self, table: pd.DataFrame, rows: np.ndarray, level: float) -> np.ndarray:
        """(2, features), for these `rows` of the result, which `table` holds."""
        coef, se, z, corrected = _columns(table)
        critical = quantile = ndtri((1 + level) / 2)
        if self.df is not None:
            df, back = np.unique(self.df[rows], return_inverse=True)
            quantile = stdtrit(df, (1 + level) / 2)[back]
        with np.errstate(invalid="ignore"):
            by_test = critical * np.abs(coef) / np.maximum(np.abs(z), 1e-9)
            ends = coef + np.outer([-1, 1], np.where(corrected, by_test, quantile * se))
        contrary = corrected & (coef * z < 0) & np.isfinite(coef)
        ends[:, contrary] = shifted_interval(coef[contrary], se[contrary], z[contrary], critical)
        return _with_infinite(ends, coef, z, np.full(len(z), np.inf), critical)


class LikelihoodIntervals(NamedTuple):
    """Wald's interval, but skewed like the likelihood for a corrected feature."""

    spans: pd.Series  # the range of each infinite feature, by its position
    widening: float = 1.0  # what the calibration would multiply a normal feature's se by
    overdispersed: bool = False

    def ends(self, table: pd.DataFrame, rows: np.ndarray, level: float) -> np.ndarray:
        return self.ends_with(np.ones(len(rows), bool), table, rows, level)

    def ends_with(
        self, skewed: np.ndarray, table: pd.DataFrame, rows: np.ndarray, level: float
    ) -> np.ndarray:
        """A corrected feature that is not `skewed` gets Wald's interval, shifted."""
        coef, se, z, corrected = _columns(table)
        critical, wider = ndtri((1 + level) / 2), se * self.widening
        if self.overdispersed:
            # The wider se serves wherever it agrees with the test on significance.
            agrees = (np.abs(coef) > critical * wider) == (np.abs(z) > critical)
            se, corrected = np.where(agrees, wider, se), corrected & ~(agrees & (np.abs(z) < 1))
        ends, corrected = coef + np.outer([-critical, critical], se), corrected & np.isfinite(coef)
        for own, interval in [(skewed, skewed_interval), (~skewed, shifted_interval)]:
            own = own & corrected
            ends[:, own] = interval(coef[own], wider[own], z[own], critical)
        spans = self.spans.reindex(rows).fillna(np.inf).to_numpy()
        return _with_infinite(ends, coef, z, spans, critical)


class PooledIntervals(NamedTuple):
    """Of a meta-analysis. Its z may differ from Wald's for other reasons than skew."""

    likelihood: LikelihoodIntervals
    may_be_skewed: np.ndarray  # false in least squares, or if coef leaves out an infinite study

    @classmethod
    def of(
        cls, likelihood: LikelihoodIntervals, coefs: np.ndarray, family: Family
    ) -> "PooledIntervals":
        """`coefs` is studies × features."""
        return cls(likelihood, ~np.isinf(coefs).any(axis=0) & (not family.least_squares))

    def ends(self, table: pd.DataFrame, rows: np.ndarray, level: float) -> np.ndarray:
        coef, se, z, _ = _columns(table)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The studies' weights, and no skew, make the two differ more than twofold.
            ratio = z * se * self.likelihood.widening / coef
        near = (table["studies"].to_numpy() == 1) | ((ratio > 0.5) & (ratio < 2))
        return self.likelihood.ends_with(self.may_be_skewed[rows] & near, table, rows, level)


Intervals = WaldIntervals | LikelihoodIntervals | PooledIntervals


def _with_infinite(
    ends: np.ndarray, coef: np.ndarray, z: np.ndarray, spans: np.ndarray, critical: float
) -> np.ndarray:
    infinite = np.isinf(coef)
    ends[:, infinite] = monotone_interval(coef[infinite], spans[infinite], z[infinite], critical)
    return ends


def skewed_interval(
    coef: np.ndarray, se: np.ndarray, z: np.ndarray, critical: float
) -> tuple[np.ndarray, np.ndarray]:
    """Close to the profile-likelihood interval. It excludes zero exactly if |z| > critical."""
    size = np.maximum(np.abs(z), 1e-9)
    at_zero = np.interp(size * se / np.abs(coef), _ROOT / _U, _U)
    at_zero = np.where(np.abs(at_zero) < 1e-3, 1e-3, at_zero)
    root = np.interp(at_zero, _U, _ROOT) * critical / size
    near, far = (coef * (1 - np.interp(end, _ROOT, _U) / at_zero) for end in (root, -root))
    return np.minimum(near, far), np.maximum(near, far)


def shifted_interval(
    coef: np.ndarray, se: np.ndarray, z: np.ndarray, critical: float
) -> tuple[np.ndarray, np.ndarray]:
    """Wald's, with the ends moved so that it excludes zero just if |z| is above critical.

    It holds the estimate, unless that is on the other side of zero from a significant z.
    """
    sign, size = np.copysign(1, z), np.abs(z)
    estimate, near = sign * coef, (size - critical) * se
    # Miettinen's test-based end, which stays near an estimate that is far from zero.
    by_test = estimate * (1 - critical / np.maximum(size, critical))
    near = np.where(near > 0, np.where(estimate > 0, by_test, near), np.minimum(near, estimate))
    far = np.maximum(size * se, estimate) + critical * se
    return np.minimum(sign * near, sign * far), np.maximum(sign * near, sign * far)


def monotone_interval(
    coef: np.ndarray, span: np.ndarray, z: np.ndarray, critical: float
) -> tuple[np.ndarray, np.ndarray]:
    """For infinite coefficients. The deviance, z² at zero, falls no faster than exp(−span·|β|).

    So the finite end is safe, and close for carriers without events. Where the test is not
    significant the same bound would be too narrow, and the interval is unbounded, as coxph's is.
    """
    with np.errstate(divide="ignore"):
        near = np.where(np.abs(z) > critical, 2 * np.log(np.abs(z) / critical) / span, -np.inf)
    near *= np.sign(coef)
    return np.minimum(near, coef), np.maximum(near, coef)
