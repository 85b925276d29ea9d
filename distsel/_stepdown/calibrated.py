"""The default stepdown statistic where permutation is unsafe: the calibrated z of screening.

Each feature's z is standard normal under the null, whatever its samples' variances. What is left
to allow for is the dependence between features, and random rotations supply that: a feature's
correlation with a normal vector follows the t law exactly, and correlated features get correlated
values. So each z is turned into the correlation of equal p-value, and the step down is maxT's.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from distsel._design.design import Design
from distsel._kernels.marginal import model as m
from distsel._marginal.tails import two_sided
from distsel._marginal.tests import MarginalTest
from distsel._stepdown.linear import Correlation
from distsel._stepdown.schemes import nothing_to_permute
from distsel._stepdown.statistic import Features, Statistic


class Calibrated(Statistic):
    def __init__(self, design: Design, marginal: MarginalTest, two_sided: bool) -> None:
        self.marginal, self.rows, self.two_sided = marginal, design.rows, two_sided
        self.correlation = Correlation.of(design, marginal.null, permuted=False)
        self.design = self.correlation.design
        self.df = len(design.rows) - self.correlation.projection.terms  # of the rotations
        if self.df < 2:
            raise nothing_to_permute()

    def features(self, block: np.ndarray) -> Features:
        found = self.correlation.features(block)
        found.shown, status = self._test(block, (found.status == m.OK) & (found.filled > 0))
        found.status = np.where(found.status == m.OK, status, found.status).astype(np.int8)
        found.observed = self._as_correlation(found.shown)
        return found

    def _test(self, values: np.ndarray, filled: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each feature's z and status. `filled` says which features have missing values."""
        if filled.any():
            values = values.astype(float)
            gaps = values[:, filled]
            values[:, filled] = np.where(np.isnan(gaps), np.nanmean(gaps[self.rows], axis=0), gaps)
        fits = self.marginal.fit(values)
        z, status = self.marginal.z(fits), fits[m.STATUS]
        z = two_sided(z, self.marginal.tail_limit(fits)) if self.two_sided else z
        status = np.where(status == m.INFINITE, m.OK, status)
        status[(status == m.OK) & np.isnan(z)] = m.NOT_CONVERGED
        return z, status

    def _as_correlation(self, z: np.ndarray) -> np.ndarray:
        """The correlation, times √df, that has the same p-value."""
        t = stdtrit(self.df - 1, np.maximum(ndtr(-np.abs(z)), 1e-100))
        with np.errstate(divide="ignore", over="ignore"):
            return np.copysign(np.sqrt(self.df / (1 + (self.df - 1) / t**2)), z)

    def shown(self, values: np.ndarray) -> np.ndarray:
        squares = values**2
        t = np.sqrt((self.df - 1) * squares / np.maximum(self.df - squares, 1e-12))
        return np.copysign(ndtri(stdtr(self.df - 1, -t)), values)
