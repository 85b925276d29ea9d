"""Products that are divided by their own standard error, and leave out missing values."""

from dataclasses import dataclass

import numpy as np

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._design.projection import standardised
from distsel._kernels.marginal.model import OK
from distsel._marginal.means import Means, is_discrete, regress
from distsel._stepdown.linear import Correlation, Vectors, normalise
from distsel._stepdown.ranks import ranked
from distsel._stepdown.schemes import Draw
from distsel._stepdown.statistic import Features, Statistic


class Studentized(Statistic):
    """Σxr / √Σx²r², of a feature's and the outcome's residuals (DiCiccio and Romano).

    For a discrete feature, whose few carriers cannot show their own variance, x² is its mean.
    """

    def __init__(self, design: Design, null: NullFit) -> None:
        self.correlation = Correlation.of(design, null)
        self.design, covariates = self.correlation.design, standardised(design.covariates).values
        self.means = Means(design.rows, 0 * design.strata, covariates, design.strata, 0.0)

    def features(self, block: np.ndarray) -> Features:
        columns = self.means.columns(block)
        values, status = self.means.null(columns).residuals, columns.status
        normalise(values, status, np.sqrt(len(values)))
        weights, discrete = values * values, is_discrete(block[self.means.rows])
        present = columns.present[:, discrete]
        weights[:, discrete] = present / np.maximum(present.sum(axis=0), 1)
        own, filled = self.correlation, np.zeros(len(status))
        return Vectors(own.outcomes, own.outcome, values, status, filled, weights)


@dataclass(frozen=True)
class OneSample(Statistic):
    """Σx / √Σx², which orders sign flips as the one-sample t does; or that of the signed ranks."""

    means: Means
    of_ranks: bool

    @property
    def design(self) -> np.ndarray:  # type: ignore[override]
        return self.means.covariates

    def _outcomes(self, draw: Draw) -> np.ndarray:
        """The covariates are removed from the signs, as if they were refitted to flipped values."""
        if not self.means.covariates.size:
            return draw.table
        signs = draw.table.T
        left = regress(signs, np.ones(signs.shape, bool), self.means.covariates, None)
        return np.ascontiguousarray(
            (left.residuals * np.sqrt(len(signs) / np.maximum(left.squares, 1e-9))).T
        )

    def features(self, block: np.ndarray) -> Features:
        means, columns = self.means, self.means.columns(block)
        values, status = means.null(columns).residuals, columns.status
        if self.of_ranks:
            if not means.covariates.size:  # rounding must not part equal sizes
                values = np.where(status == OK, block[means.rows].astype(float) - means.value, 0)
            sizes = ranked(np.where(values == 0, np.nan, np.abs(values)))
            values = np.nan_to_num(np.sign(values) * sizes)
        normalise(values, status, np.sqrt(len(values)))
        return Vectors(self._outcomes, np.ones(len(values)), values, status, np.zeros(len(status)))
