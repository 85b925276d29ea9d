"""Standardise a few columns, and regress covariates and strata out of others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

COLLINEAR = 1e-5  # a column's residual spread, given the others, relative to its own
_FLAT = 1e-13  # the share of the largest curvature below which a direction has none


class Scaled(NamedTuple):
    values: np.ndarray  # (values − centre) / scale, and zero for a constant column
    centre: np.ndarray
    scale: np.ndarray


def standardised(columns: np.ndarray, robust: bool = False) -> Scaled:
    """By the mean and standard deviation or, if `robust`, by medians, which no outlier upsets."""
    varies = np.ptp(columns, axis=0) > 0
    centre = np.median(columns, axis=0) if robust else columns.mean(axis=0)
    centred = (columns - centre) * varies
    if robust:
        spread = np.array([np.median(np.abs(c[c != 0])) if c.any() else 1.0 for c in centred.T])
    else:
        spread = centred.std(axis=0)
    scale = np.where(spread > 0, spread, 1.0)
    return Scaled(centred / scale, centre, scale)


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """Groups × samples."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def centre_within(
    values: np.ndarray, strata: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The columns less their weighted means in each stratum."""
    if not strata.any():
        return values - (
            values.mean(axis=0) if weights is None else weights @ values / weights.sum()
        )
    weights = np.ones(len(strata)) if weights is None else weights
    shares = weights / np.maximum(np.bincount(strata, weights), 1e-300)[strata]
    return values - (sparse.csr_array((shares, (strata, np.arange(len(strata))))) @ values)[strata]


def whitening(gram: np.ndarray) -> np.ndarray:
    """W with W·Wᵀ the inverse of `gram`, in the directions in which it has one."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _FLAT * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


class Projection:
    """Regresses the strata and covariates out of columns, by generalised least squares.

    `weights` are those of the strata's means. `metric` multiplies columns by a positive matrix H,
    such as a loss's Hessian; by default H is the diagonal of the weights. `basis` spans the centred
    covariates, with basisᵀ·H·basis = I, and `dual` is H·basis. So a column's squared products with
    `dual` add up to what the covariates explain of it.
    """

    def __init__(
        self,
        covariates: np.ndarray,
        strata: np.ndarray,
        weights: np.ndarray | None = None,
        metric: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._strata, self._weights = strata, weights
        basis = dual = centre_within(covariates, strata, weights)
        if basis.size:
            # Orthonormal first, since a Gram matrix loses twice the digits of its columns.
            left, singular, _ = np.linalg.svd(unit_length(basis), full_matrices=False)
            basis = dual = left[:, singular > 1e-11]
        if basis.size and (metric or weights is not None):
            dual = metric(basis) if metric else (weights * basis.T).T
            mix = whitening(basis.T @ dual)
            basis, dual = basis @ mix, dual @ mix
        self.basis, self.dual = basis, dual
        self.terms = int(strata.max()) + 1 + covariates.shape[1]
        self.only_centres = self.terms == 1 and (weights is None or np.ptp(weights) == 0)

    def remove(self, values: np.ndarray) -> np.ndarray:
        values = centre_within(values, self._strata, self._weights)
        if self.basis.size:
            values -= self.basis @ (self.dual.T @ values)
        return values


def unit_length(columns: np.ndarray) -> np.ndarray:
    """Each column at a length of one, or zero."""
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def is_spanned(column: np.ndarray, covariates: list[np.ndarray], strata: np.ndarray) -> bool:
    """Whether the covariates and strata already hold this column's own effect."""
    left = Projection(np.column_stack([column, *covariates])[:, 1:], strata).remove(column)
    return bool(np.linalg.norm(left) < COLLINEAR * np.linalg.norm(column - column.mean()))
