"""Each sample's part in the fits of a few features, from the details that `newton` gives.

Arrays are features × samples. The samples are those that carry information, in the kernels' order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._design.projection import indicators
from distsel._kernels.marginal import model as m
from distsel._kernels.survival.cox_loss import cox_contributions_by_row, new_state
from distsel._kernels.survival.risk_sets import RiskSets
from distsel._outcomes.family import Family

_SLICE_VALUES = 32_768  # so that the arrays of a slice stay in the cache
_WIDEST, _DECISIVE = 600, 40  # a range of η whose exp underflows; a gap that no sum can tell


class Parts(NamedTuple):
    weights: np.ndarray  # zero where the feature is missing
    eta: np.ndarray
    direction: np.ndarray  # the tested term, less what the other terms explain of it


@dataclass(frozen=True)
class Samples:
    family: Family
    model: m.MarginalModel
    order: np.ndarray  # as rows of the design
    rows: np.ndarray  # as rows of a block
    strata: np.ndarray  # codes from 0
    weights: np.ndarray
    sets: RiskSets | None
    clusters: sparse.csr_array | None  # clusters × samples

    @classmethod
    def of(cls, design: Design, null: NullFit) -> "Samples":
        model = null.model
        n = model.stop[-1] + model.competing.early
        order, sets, clusters = null.order[:n], None, None
        if null.family.has_baseline:
            groups = (model.first, model.stop, model.fresh)
            sets = RiskSets(np.arange(n), *groups, model.entry, model.competing)
        if design.clusters is not None:
            clusters = indicators(np.unique(design.clusters[order], return_inverse=True)[1])
        strata = np.unique(design.strata[order], return_inverse=True)[1]
        weights = model.weights[:n] if len(model.weights) else np.ones(n)
        return cls(null.family, model, order, design.rows[order], strata, weights, sets, clusters)

    def parts(self, values: np.ndarray, details: np.ndarray) -> Parts:
        x = np.ascontiguousarray(values[self.rows].T, float)
        x -= details[m.CENTRE, :, None]
        x *= details[m.SCALE, :, None]
        missing = np.isnan(x)
        x[missing] = 0
        theta, direction = np.split(details[m.COEFFICIENTS :], 2)
        eta = self._combine(theta, x) + self.model.offset[: len(self.rows)]
        return Parts(self.weights * ~missing, eta, self._combine(direction, x))

    def _combine(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        model, n = self.model, x.shape[1]
        q, interacts = model.covariates.shape[1], len(model.modifier) > 0
        slope = coefficients[q, :, None]
        if interacts:
            slope = slope + coefficients[q + 1, :, None] * model.modifier[:n]
        total = slope * x
        if q:
            total += coefficients[:q].T @ model.covariates[:n].T
        if (intercepts := coefficients[q + 1 + interacts :].T).size:
            total += intercepts if intercepts.shape[1] == 1 else intercepts[:, self.strata]
        return total

    def scores(self, parts: Parts) -> np.ndarray:
        """The weighted score residuals of the tested term. It overwrites `parts`."""
        weights, eta, direction = parts
        if self.sets is None:
            direction *= weights * (self.model.response[: len(self.rows)] - self.family.mean(eta))
            return direction
        for row in np.flatnonzero(np.ptp(eta, axis=1) > _WIDEST):  # an outlier's doing
            order = np.argsort(eta[row])
            eta[row, order] = np.append(0, np.minimum(np.diff(eta[row, order]), _DECISIVE).cumsum())
        state = new_state(self.sets)
        cox_contributions_by_row(self.sets, weights, self.model.efron, eta, direction, state)
        return direction

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        return values if self.clusters is None else (self.clusters @ values.T).T

    def centred(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Less each stratum's weighted mean."""
        if self.strata.any():
            members = indicators(self.strata)
            sums, totals = (
                (members @ own.T).T[:, self.strata] for own in (values * weights, weights)
            )
        else:
            sums, totals = (own.sum(axis=1, keepdims=True) for own in (values * weights, weights))
        return values - sums / np.maximum(totals, 1e-300)


def slices(columns: np.ndarray, samples: int) -> Iterator[np.ndarray]:
    step = max(_SLICE_VALUES // samples, 4)
    return (columns[start : start + step] for start in range(0, len(columns), step))


def squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ji,ji->j", values, values)
