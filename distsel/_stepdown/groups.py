"""Pooled, Welch and rank statistics of two or more groups.

With covariates, each feature's residuals are permuted and the whole model is fitted again
(Freedman and Lane). Giving each sample another's row of the design comes to the same.
"""

from collections.abc import Callable

import numpy as np

from distsel._design.design import Design
from distsel._design.projection import Projection, indicators
from distsel._kernels.marginal.model import OK
from distsel._kernels.resampling import groups as kernels
from distsel._kernels.resampling.relabellings import group_members
from distsel._marginal.means import Means, is_discrete
from distsel._stepdown.calls import Calls
from distsel._stepdown.ranks import ranked
from distsel._stepdown.schemes import Draw
from distsel._stepdown.statistic import Features, Null, Resampled, Statistic, unmoved

_KINDS = {"pooled": kernels.POOLED, "welch": kernels.WELCH, "rank": kernels.RANK}


class GroupStatistic(Statistic):
    def __init__(self, design: Design, name: str) -> None:
        self.means = means = Means.of(design)
        self.kind, self.signed = _KINDS.get(name, kernels.STUDENTIZED), means.groups == 2
        self.design = np.column_stack([means.labels, means.covariates])
        self.basis, self.clustered = np.empty((0, len(means.rows))), design.clusters is not None
        shares = indicators(design.strata) @ means.tested / np.bincount(design.strata)[:, None]
        if means.covariates.size or np.ptp(shares, axis=0).max() > 1e-12:
            null = Projection(means.covariates, design.strata)
            contrasts, triangle = np.linalg.qr(null.remove(means.tested))
            self.basis = np.vstack(
                [(contrasts * np.sign(np.diag(triangle))).T, null.basis.T]
            ).copy()

    def relabelled(self, draw: Draw) -> kernels.Relabelled:
        members, edges = group_members(self.means.labels, draw.table, self.means.groups)
        return kernels.Relabelled(draw.table, members, edges)

    def features(self, block: np.ndarray) -> Features:
        means, default = self.means, self.kind == kernels.STUDENTIZED
        simple = default and self.signed and not means.is_adjusted and not self.clustered
        if simple and (calls := Calls.of(block, means.rows, means.labels, False)):
            return calls
        if self.kind == kernels.RANK:
            block = self._ranks(block)
        columns = means.columns(block)
        null, count = means.null(columns), columns.present.sum(axis=0)
        total, plain = null.squares, np.zeros(len(count), bool)
        variance = total / np.maximum(null.df, 1)
        if default:
            plain = is_discrete(block[means.rows]) | (not means.has_variances)
        if self.kind == kernels.RANK and not means.is_adjusted:  # as in multtest, ties do not count
            variance = (
                count * (count + 1) / 12 / np.where(columns.status == OK, columns.scale, 1) ** 2
            )
        summaries = np.column_stack([count, null.df, total, variance, plain])
        return _Sums(self, null.residuals.T, columns.present.T, summaries, columns.status)

    def shapes(self, block: np.ndarray) -> np.ndarray:
        """(2, features): log of the smallest group's variance over the rest's, and the skewness."""
        means, found = self.means, np.full((2, block.shape[1]), np.nan)
        if not block.size or not means.has_variances:
            return found
        columns = means.columns(block)
        usable = (columns.status == OK) & ~is_discrete(block[means.rows])
        left = np.ma.array(means.full(columns).residuals, mask=~columns.present)[:, usable]
        small = means.labels == np.bincount(means.labels).argmin()
        with np.errstate(all="ignore"):
            ratio = np.ma.log(left[small].var(axis=0, ddof=1) / left[~small].var(axis=0, ddof=1))
            skew = (left**3).mean(axis=0) / left.var(axis=0) ** 1.5
        found[:, usable] = np.ma.vstack([ratio, skew]).filled(np.nan)
        return found

    def _ranks(self, block: np.ndarray) -> np.ndarray:
        means, values = self.means, block[self.means.rows]
        usable, ranks = ~np.isinf(values).any(axis=0), np.full(block.shape, np.nan)
        ranks[means.rows] = np.where(usable, ranked(values, means.strata), np.inf)
        return ranks

    def shown(self, values: np.ndarray) -> np.ndarray:
        """t or F; for ranks z or χ²; by default z."""
        if self.kind == kernels.STUDENTIZED or (self.kind == kernels.RANK and self.signed):
            return values
        if self.kind == kernels.RANK:
            return values**2
        squares = values**2 / np.maximum(1 - values**2 / len(self.design), 1e-16)
        return (
            np.copysign(squares**0.5, values) if self.signed else squares / (self.means.groups - 1)
        )


class _Sums(Features):
    def __init__(
        self,
        statistic: GroupStatistic,
        values: np.ndarray,
        present: np.ndarray,
        summaries: np.ndarray,
        status: np.ndarray,
    ) -> None:
        self.statistic, self.arrays, self.status = statistic, (values, present, summaries), status
        self.observed, self.filled = np.zeros((2, len(status)))
        usable = np.flatnonzero(status == OK)
        self.observed[usable] = self.rows(usable)(unmoved(values.shape[1])).values[:, 0]

    def rows(self, chosen: np.ndarray) -> Callable[[Resampled], Null]:
        own, arrays = self.statistic, [np.ascontiguousarray(a[chosen]) for a in self.arrays]
        return lambda resampled: Null(
            kernels.group_statistics(
                *arrays, resampled.made("members", own.relabelled), own.basis, own.kind
            )
        )
