"""Interactions with a numeric modifier whose own effect is curved.

A straight line leaves that curve in the residuals. The product of the modifier with any feature
that follows it is curved too, and takes the curve for an interaction.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from distsel._design.covariates import Term
from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._design.projection import Projection, standardised
from distsel._kernels.marginal import model as m
from distsel._marginal.robust import RobustTest
from distsel._marginal.tests import MarginalTest

_LEVEL = 0.025  # of each of two tests, since a false alarm costs little


def with_spline(design: Design, null: NullFit) -> Design | None:
    """The design with a cubic spline of the modifier, if its square or the spline fits better."""
    if design.modifier is None or len(design.rows) < len(design.terms) + 30:
        return None
    u = standardised(design.modifier[:, None]).values[:, 0]
    spline = np.column_stack(
        [u**2, u**3, *(np.maximum(u - k, 0) ** 3 for k in np.quantile(u, [1 / 3, 2 / 3]))]
    )
    # Each column in turn keeps what is new in it. The user may have given the square already.
    columns: list[np.ndarray] = []
    for column in spline.T:
        new = Projection(np.column_stack([null.covariates, *columns]), design.strata).remove(column)
        if new.std() > 1e-4 * column.std() > 0:
            columns.append(new / new.std())
    if not columns or min(_p_value(design, null, columns[:k]) for k in (1, len(columns))) > _LEVEL:
        return None
    terms = [*design.terms, *(Term(f"spline{k}") for k in range(len(columns)))]
    return replace(design, covariates=np.column_stack([design.covariates, *columns]), terms=terms)


def _p_value(design: Design, null: NullFit, columns: list[np.ndarray]) -> float:
    """Of the score test for adding the columns, at the residuals' own dispersion."""
    loss = design.loss()
    point = loss.at(null.eta)
    weights, metric = loss.curvature_bound(point), partial(loss.hessian_product, point)
    new = Projection(null.covariates, design.strata, weights, metric).remove(np.transpose(columns))
    scores = point.residuals @ Projection(new, design.strata, weights, metric).basis
    dispersion = point.residuals @ point.residuals / weights.sum()
    return float(chdtrc(len(columns), scores @ scores / dispersion))


@dataclass(frozen=True)
class CurvedModifierTest(RobustTest):
    """The estimates of the model that was asked for, and the test of the one with the spline."""

    flexible: MarginalTest

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        fits, flexible = self.plain_fits(values), self.flexible.fit(values, everywhere)
        # The spline may leave a feature nothing to test, and then there is no evidence.
        fits[m.ROOT] = np.nan_to_num(self.flexible.z(flexible))
        return fits
