"""Test statistics as inner products.

Each feature becomes a vector of length one. Its statistic is its product with a vector that
stands for the outcome, so a batch of resampled outcomes is one matrix product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsel._design.design import Design
from distsel._design.null import NullFit, null_point
from distsel._design.projection import Projection, indicators
from distsel._kernels.fitting.columns import slots_of, standardise
from distsel._kernels.marginal.model import COLLINEAR, OK
from distsel._marginal.clusters import IntraclassCorrelation
from distsel._outcomes.loss import Loss, Point

_COLLINEAR = 1e-6  # the share of a feature's length that the covariates must leave


class Features(NamedTuple):
    vectors: np.ndarray  # (n, features), zero unless the status is OK
    observed: np.ndarray  # signed statistics
    status: np.ndarray
    filled: np.ndarray


@dataclass(frozen=True)
class Statistic:
    slots: np.ndarray
    projection: Projection
    outcome: np.ndarray  # the observed outcome's vector
    null: tuple[Loss, Point] | None  # for score contributions
    modifier: np.ndarray | None = None  # a feature's vector is then that of their product
    intraclass: IntraclassCorrelation | None = (
        None  # of a cluster's residuals, which ties features together
    )
    clusters: sparse.csr_array | None = None  # a vector then has an entry for each of these

    @classmethod
    def correlation(cls, design: Design, null: NullFit) -> "Statistic":
        """The correlation with the null residuals, times the root of their degrees of freedom."""
        projection = Projection(null.covariates, design.strata)
        residuals = null_point(design, null).residuals
        outcome = rescaled(projection, residuals[:, None])[:, 0]
        modifier, intraclass = design.modifier, None
        if design.clusters is not None:
            clusters = indicators(design.clusters)
            intraclass = IntraclassCorrelation.of(clusters, outcome, null.covariates, design.strata)
        if modifier is not None:
            modifier = (modifier - modifier.mean()) / modifier.std()
        slots = slots_of(design.rows, design.matrix.shape[0])
        return cls(slots, projection, outcome, None, modifier, intraclass)

    @classmethod
    def score(cls, design: Design, null: NullFit) -> "Statistic":
        """Σu / √Σu², where u are the samples' or clusters' parts of the efficient score."""
        loss, ones = design.loss(), np.ones(len(design.rows))
        point = null_point(design, null)
        weights = point.curvature if loss.has_intercept else ones
        projection = Projection(
            null.covariates, design.strata, weights, lambda v: loss.hessian_product(point, v)
        )
        slots = slots_of(design.rows, design.matrix.shape[0])
        if design.clusters is None:
            return cls(slots, projection, ones, (loss, point))
        clusters = indicators(design.clusters)
        return cls(slots, projection, ones[: clusters.shape[0]], (loss, point), clusters=clusters)

    def features(self, block: np.ndarray) -> Features:
        n = len(self.outcome) if self.clusters is None else self.clusters.shape[1]
        values, _, _, status, filled = standardise(block, self.slots, np.ones(n))
        full_length = np.sqrt(n)
        if not self.projection.only_centres:
            values = self.projection.remove(values)
        if self.modifier is not None:
            product = self.projection.remove(values * self.modifier[:, None])
            main = np.maximum(np.einsum("ij,ij->j", values, values), 1e-300)
            values = product - values * (np.einsum("ij,ij->j", product, values) / main)
        if self.intraclass is not None:
            values = self.projection.remove(self.intraclass.root(values))
        if self.null is not None:
            loss, point = self.null
            values = loss.contributions(point, values)
            values = values if self.clusters is None else self.clusters @ values
            full_length = np.linalg.norm(point.residuals)
        length = np.sqrt(np.einsum("ij,ij->j", values, values))
        status[(status == OK) & (length <= _COLLINEAR * full_length)] = COLLINEAR
        values *= np.divide(1, length, out=np.zeros_like(length), where=status == OK)
        return Features(values, self.outcome @ values, status, filled)


def rescaled(projection: Projection, residuals: np.ndarray) -> np.ndarray:
    """The columns with the covariates removed again (Freedman and Lane), at a length of √df."""
    before = np.linalg.norm(residuals[:, 0])
    residuals = projection.remove(residuals)
    length = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
    wanted = np.sqrt(len(residuals) - projection.terms)
    return residuals * np.divide(
        wanted, length, out=np.zeros_like(length), where=length > 1e-9 * before
    )
