"""How alike the residuals of a cluster are, as one variance within clusters and one between."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsel._design.projection import Projection, indicators

_LEAST = 0.01  # of the residuals' variance, in any direction


class IntraclassCorrelation(NamedTuple):
    """Residuals of variance one have the covariance own·I + shared·(1 within a cluster)."""

    clusters: sparse.csr_array  # clusters × samples
    own: float
    shared: float

    @classmethod
    def of(
        cls, clusters: sparse.csr_array, residuals: np.ndarray, z: np.ndarray, strata: np.ndarray
    ) -> "IntraclassCorrelation":
        """Match the squares of the residuals and of their clusters' sums to their expectations.

        Those allow for the covariates z and the strata, which take more from the sums than from
        single residuals when they are the same within a cluster.
        """
        sizes, counts = clusters.sum(axis=1), np.bincount(strata)
        dense = clusters @ Projection(z, strata).basis
        fitted = sparse.hstack([clusters @ indicators(strata).T * counts**-0.5, dense], "csr")
        taken, df = (fitted * fitted).sum(axis=1), len(strata) - fitted.shape[1]
        trace = sizes.sum() - taken.sum()
        squared = sizes @ sizes - 2 * sizes @ taken + ((fitted.T @ fitted) ** 2).sum()
        if df * squared - trace**2 <= 1e-9 * df * (sizes @ sizes):  # the two cannot be told apart
            return cls(clusters, 1.0, 0.0)
        between = np.sum((clusters @ residuals) ** 2) * df / (residuals @ residuals)
        own, shared = np.linalg.solve([[df, trace], [trace, squared]], [df, between])
        own = max(own, _LEAST)
        return cls(clusters, own, max(shared, (_LEAST - own) / sizes.max()))

    def variance(self, a: np.ndarray) -> np.ndarray:
        """Of Σ aᵢ·residualᵢ, for each row of a, which has a length of one."""
        return self.own + self.shared * np.sum((self.clusters @ a.T) ** 2, axis=0)

    def root(self, x: np.ndarray) -> np.ndarray:
        """The covariance's square root times the columns of x."""
        sizes = self.clusters.sum(axis=1)
        more = (np.sqrt(self.own + self.shared * sizes) - np.sqrt(self.own)) / sizes
        return np.sqrt(self.own) * x + self.clusters.T @ (more[:, None] * (self.clusters @ x))
