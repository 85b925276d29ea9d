"""How much a study can say about each feature, whatever it turns out to say.

This is the information expected under the null, Σ vᵢ (xᵢ − x̂ᵢ)², where x̂ is the feature's
regression on the covariates and strata. For Cox, v is the stratum's share of events. The observed
information would not do there: carriers who die early add little to it, so it would give less
weight to harm than to protection.
"""

from dataclasses import dataclass

import numpy as np

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._design.projection import Projection, centre_within
from distsel._kernels.fitting.columns import slots_of
from distsel._kernels.marginal import linear
from distsel._kernels.simd.tiles import viewed

_ROUNDING = 1e-12  # what is left of a sum of squares after the covariates have taken all of it


@dataclass(frozen=True)
class Information:
    """The samples are in the order of their strata."""

    slots: np.ndarray
    stops: np.ndarray
    weights: np.ndarray  # v
    basis: np.ndarray  # a feature's squared products with it are what the covariates explain

    @classmethod
    def of(cls, design: Design, null: NullFit) -> "Information":
        strata, weights = design.strata, np.maximum(_weights(design, null), 1e-100)
        basis = Projection(null.covariates, strata, weights).dual
        order = np.argsort(strata, kind="stable")
        slots = slots_of(design.rows[order], design.matrix.shape[0])
        stops = np.cumsum(np.bincount(strata))
        return cls(slots, stops, weights[order], np.ascontiguousarray(basis[order]))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        with viewed(values) as block:
            terms = linear.linear_terms(
                block, values.shape[1], self.slots, self.stops, self.weights, self.basis
            )
        total, products = terms[linear.WEIGHTED], terms[linear.PRODUCTS :]
        with np.errstate(invalid="ignore", over="ignore"):
            left = total - terms[linear.BETWEEN] - np.einsum("kj,kj->j", products, products)
        return np.clip(np.fmax(left, _ROUNDING * total), 1e-300, 1e300)


def _weights(design: Design, null: NullFit) -> np.ndarray:
    response, eta = design.response, null.eta
    if response.event is not None:
        return response.event - centre_within(response.event.astype(float), design.strata)
    if null.family.least_squares:
        df = max(len(eta) - len(null.model.start) + 1, 1)
        return np.full(len(eta), df / np.sum((response.values - eta) ** 2))
    return null.family.variance(eta) * null.family.score_weight(eta) ** 2
