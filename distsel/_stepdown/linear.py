"""Test statistics as inner products.

Each feature becomes a vector of length one. Its statistic is its product with a vector that
stands for the outcome, so a batch of resampled outcomes is one matrix product.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distsel._design.design import Design
from distsel._design.null import NullFit, null_point
from distsel._design.projection import Projection, indicators
from distsel._kernels.fitting.columns import slots_of, standardise
from distsel._kernels.marginal.model import COLLINEAR, OK
from distsel._kernels.resampling.records import TINY
from distsel._marginal.clusters import IntraclassCorrelation
from distsel._outcomes.loss import Loss, Point
from distsel._stepdown.calls import Calls
from distsel._stepdown.ranks import ranked
from distsel._stepdown.schemes import Draw
from distsel._stepdown.statistic import Features, Null, Resampled, Statistic

_COLLINEAR = 1e-6  # the share of a feature's length that the covariates must leave
_SINGLE_SAMPLES = 4000  # beyond this, float32 leaves too many comparisons in doubt


class Vectors(Features):
    """With `weights`, a product is divided by the root of theirs with the outcome's squares."""

    def __init__(
        self,
        outcomes: Callable[[Draw], np.ndarray],
        outcome: np.ndarray,
        values: np.ndarray,
        status: np.ndarray,
        filled: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> None:
        self.outcomes, self.status, self.filled, self.weights = outcomes, status, filled, weights
        self.values, self.observed = values, outcome @ values
        if weights is not None:
            self.observed /= np.sqrt(outcome**2 @ weights + TINY)

    def rows(self, chosen: np.ndarray) -> Callable[[Resampled], Null]:
        values = np.ascontiguousarray(self.values.T[chosen])
        weights = (
            values[:0] if self.weights is None else np.ascontiguousarray(self.weights.T[chosen])
        )
        narrow, n = (values.astype(np.float32), weights.astype(np.float32)), values.shape[1]

        def null(resampled: Resampled) -> Null:
            double = outcomes = resampled.made("double", self.outcomes)
            (x, w), margin = (values, weights), 0.0
            if resampled.rough and n <= _SINGLE_SAMPLES:
                (x, w), outcomes = narrow, resampled.made("single", lambda _: np.float32(double))
                # The worst rounding error of a float32 product with a vector of length one.
                margin = (n + 8) * 2.0**-24 * resampled.made("length", lambda _: _longest(double))
            products = x @ outcomes.T
            if len(w):
                name, margin = f"squares {x.dtype}", 2 * margin
                variances = w @ resampled.made(name, lambda _: outcomes * outcomes).T
                variances += TINY
                products /= np.sqrt(variances, out=variances)
            return Null(products, margin, values, weights, double)

        return null


def _longest(vectors: np.ndarray) -> float:
    return float(max(np.linalg.norm(vectors, axis=1).max(), np.sqrt(vectors.shape[1])))


def normalise(values: np.ndarray, status: np.ndarray, full_length: float) -> None:
    """To a length of one, in place. Marks the features of which too little is left."""
    length = np.sqrt(np.einsum("ij,ij->j", values, values))
    status[(status == OK) & (length <= _COLLINEAR * full_length)] = COLLINEAR
    values *= np.divide(1, length, out=np.zeros_like(length), where=status == OK)


def rescaled(projection: Projection, residuals: np.ndarray) -> np.ndarray:
    """The columns with the covariates removed again (Freedman and Lane), at a length of √df."""
    before = np.linalg.norm(residuals[:, 0])
    residuals = projection.remove(residuals)
    length = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
    wanted = np.sqrt(len(residuals) - projection.terms)
    return residuals * np.divide(
        wanted, length, out=np.zeros_like(length), where=length > 1e-9 * before
    )


@dataclass(frozen=True)
class Correlation(Statistic):
    """The correlation with the null residuals, times the root of their degrees of freedom."""

    slots: np.ndarray
    projection: Projection
    outcome: np.ndarray  # the observed outcome's vector
    rearranged: bool  # whether each resample has the outcome's own values, in another order
    modifier: np.ndarray | None = None  # a feature's vector is then that of their product
    intraclass: IntraclassCorrelation | None = None  # of residuals, which ties features together
    of_ranks: bool = False

    @classmethod
    def of(cls, design: Design, null: NullFit, permuted: bool = True) -> "Correlation":
        """Unless it is `permuted`, the outcome is rotated."""
        projection = Projection(null.covariates, design.strata)
        outcome = rescaled(projection, null_point(design, null).residuals[:, None])[:, 0]
        modifier, intraclass = design.modifier, None
        if design.clusters is not None and not permuted:
            clusters = indicators(design.clusters)
            intraclass = IntraclassCorrelation.of(clusters, outcome, null.covariates, design.strata)
        if modifier is not None:
            modifier = (modifier - modifier.mean()) / modifier.std()
        slots = slots_of(design.rows, design.matrix.shape[0])
        rearranged = permuted and design.clusters is None
        return cls(slots, projection, outcome, rearranged, modifier, intraclass)

    def with_ranks(self) -> "Correlation":
        """Spearman's."""
        outcome = rescaled(self.projection, ranked(self.outcome.round(10)[:, None]))[:, 0]
        return replace(self, outcome=outcome, of_ranks=True)

    @property
    def design(self) -> np.ndarray:  # type: ignore[override]
        return self.outcome[:, None]

    def outcomes(self, draw: Draw) -> np.ndarray:
        """(resamples, n). Multipliers point anywhere in the space that the covariates leave."""
        vectors = draw.of(self.outcome) if draw.is_index else draw.table
        if self.rearranged and self.projection.only_centres:
            return vectors
        return np.ascontiguousarray(rescaled(self.projection, vectors.T).T)

    def features(self, block: np.ndarray) -> Features:
        if self.of_ranks:
            block = ranked(np.where(self.slots[:, None] < 0, np.nan, block))
        elif self.rearranged and self.projection.only_centres:
            high = self.outcome > 0
            two_values = max(np.ptp(self.outcome[high]), np.ptp(self.outcome[~high])) < 1e-11
            if two_values and (
                calls := Calls.of(block, np.flatnonzero(self.slots >= 0), high, True)
            ):
                return calls
        values, _, _, status, filled = standardise(block, self.slots, np.ones(len(self.outcome)))
        if not self.projection.only_centres:
            values = self.projection.remove(values)
        if self.modifier is not None:
            product = self.projection.remove(values * self.modifier[:, None])
            main = np.maximum(np.einsum("ij,ij->j", values, values), 1e-300)
            values = product - values * (np.einsum("ij,ij->j", product, values) / main)
        if self.intraclass is not None:
            values = self.projection.remove(self.intraclass.root(values))
        normalise(values, status, np.sqrt(len(values)))
        return Vectors(self.outcomes, self.outcome, values, status, filled)


@dataclass(frozen=True)
class Score(Statistic):
    """Σu / √Σu², where u are the samples' or clusters' parts of the efficient score."""

    slots: np.ndarray
    projection: Projection
    loss: Loss
    point: Point
    clusters: sparse.csr_array | None  # a vector then has an entry for each of these
    design: np.ndarray

    @classmethod
    def of(cls, design: Design, null: NullFit) -> "Score":
        loss, point = design.loss(), null_point(design, null)
        weights = point.curvature if loss.has_intercept else np.ones(len(design.rows))
        projection = Projection(
            null.covariates, design.strata, weights, lambda v: loss.hessian_product(point, v)
        )
        slots, sums = slots_of(design.rows, design.matrix.shape[0]), point.residuals[:, None]
        clusters = None if design.clusters is None else indicators(design.clusters)
        return cls(
            slots, projection, loss, point, clusters, sums if clusters is None else clusters @ sums
        )

    def features(self, block: np.ndarray) -> Features:
        ones = np.ones(len(self.point.residuals))
        values, _, _, status, filled = standardise(block, self.slots, ones)
        if not self.projection.only_centres:
            values = self.projection.remove(values)
        values = self.loss.contributions(self.point, values)
        values = values if self.clusters is None else self.clusters @ values
        normalise(values, status, float(np.linalg.norm(self.point.residuals)))
        return Vectors(lambda draw: draw.table, ones[: len(values)], values, status, filled)
