"""The textbook tests of means: Student's and Welch's t, and their F tests for more groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from distsel._design.design import Design
from distsel._design.projection import indicators
from distsel._kernels.marginal import model as m
from distsel._marginal.intervals import Intervals, WaldIntervals
from distsel._marginal.means import Columns, Means, Regression, is_discrete
from distsel._marginal.ranks import z_of_t
from distsel._marginal.tails import z_of
from distsel._marginal.tests import Estimates, MarginalTest, estimates

F, FIRST_DF, SECOND_DF = m.RATIO, m.RANK, m.LOGLIK  # rows of the fits


@dataclass(frozen=True)
class MeansTest(MarginalTest):
    """Welch's test or, with covariates or strata, that of the linear model.

    By default a discrete feature is no stronger than by the pooled test, and the linear model's
    p-value is corrected for unequal variances.
    """

    means: Means
    welch: bool

    @classmethod
    def of(cls, design: Design, name: str, welch: bool | None = None) -> "MeansTest":
        means = Means.of(design)
        welch = not means.is_adjusted if welch is None else welch
        return cls(name, None, means, welch)  # type: ignore[arg-type]  # no model is fitted once

    @property
    def corrects(self) -> bool:
        return self.name == "auto" and self.means.has_variances

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        means, fits = self.means, np.zeros((m.ROOT + 1, values.shape[1]))
        columns = means.columns(values)
        null, full = means.null(columns), means.full(columns)
        fits[m.COUNT], fits[FIRST_DF] = columns.present.sum(axis=0), null.df - full.df
        fits[m.STATUS] = np.where(
            (columns.status == m.OK) & (null.df == full.df), m.COLLINEAR, columns.status
        )
        with np.errstate(all="ignore"):
            noise = np.maximum(full.squares, 1e-24 * null.squares) / full.df
            explained = null.residuals - full.residuals
            f = np.einsum("ij,ij->j", explained, explained) / fits[FIRST_DF] / noise
            variance, pooled = full.variance * noise, (f, full.df)
            welch, widening = pooled, np.ones(1)
            if means.groups > 1:
                ratio, widening, share = self._unequal(columns, null)
                welch = (f * ratio, np.maximum(full.df * share, 1))
            fits[F], fits[SECOND_DF] = welch if self.welch else pooled
            fits[m.COEF], fits[m.SE] = full.coefs[0], np.sqrt(variance * widening**self.welch)
            if means.groups > 2:
                effects = np.vstack([0 * f, full.coefs[: means.groups - 1]])
                effects[indicators(means.labels) @ columns.present.astype(float) == 0] = np.nan
                fits[m.COEF], fits[m.SE] = np.fmax.reduce(effects) - np.fmin.reduce(effects), np.nan
            fits[[m.COEF, m.SE]] *= columns.scale
            fits[m.SD] = columns.scale * np.sqrt(len(means.rows) / (fits[m.COUNT] - 1))
            if self.corrects:
                z, other = (_z(*own, fits)[0] for own in (welch, pooled))
                discrete = is_discrete(values[means.rows])
                fits[m.ROOT] = np.where(discrete & (np.abs(other) < np.abs(z)), other, z)
        return fits

    def _unequal(self, columns: Columns, null: Regression) -> np.ndarray:
        """Welch's F, variance of a difference and df, each over the pooled one.

        They are one for a feature with a single value in some group.
        """
        labels, x = self.means.labels, null.residuals
        sums = indicators(labels)
        size = sums @ columns.present.astype(float)
        mean, used = sums @ x / np.maximum(size, 1), size > 0
        squares = sums @ ((x - mean[labels]) ** 2 * columns.present)
        k, count = used.sum(axis=0), size.sum(axis=0)
        squares = np.maximum(squares, 1e-24 * null.squares) * used
        w, within = np.where(used, size * (size - 1) / squares, 0), squares.sum(0) / (count - k)
        shares = w / w.sum(axis=0)
        unsure = np.where(used, (1 - shares) ** 2 / (size - 1), 0).sum(axis=0)
        welch = (w * (mean - (shares * mean).sum(axis=0)) ** 2).sum(axis=0)
        welch /= 1 + 2 * (k - 2) * unsure / (k * k - 1)
        pooled = (size * mean**2).sum(axis=0) / within
        widening = (1 / w).sum(axis=0) / (within * (1 / size).sum(axis=0))
        ratio = np.where(pooled > 1e-12, welch / pooled, 1.0) if len(size) > 2 else 1 / widening
        found = np.array([ratio, widening, (k * k - 1) / (3 * unsure) / (count - k)])
        found[:, (size == 1).any(axis=0)] = 1
        return found

    def t_or_f(self, fits: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return fits[F] if self.means.groups > 2 else fits[m.COEF] / fits[m.SE]

    def plain(self, fits: np.ndarray) -> Estimates:
        """z is t, or for more groups the z of F's p-value. The detail is t's df, or else F."""
        status = fits[m.STATUS].astype(np.int8)
        usable = np.where(status == m.OK, fits, np.nan)
        with np.errstate(all="ignore"):
            z, p = _z(usable[F], usable[SECOND_DF], usable)
        z, detail = (
            (z, usable[F]) if self.means.groups > 2 else (self.t_or_f(usable), usable[SECOND_DF])
        )
        return estimates(fits, usable[m.COEF], usable[m.SE], z, p, status, detail)

    def z(self, fits: np.ndarray, design: Design | None = None) -> np.ndarray:
        return fits[m.ROOT]

    def _plain_z(self, found: Estimates, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return _z(fits[F, rows], fits[SECOND_DF, rows], fits[:, rows])[0]

    def intervals(self, found: Estimates) -> Intervals:
        return WaldIntervals(found.detail if self.means.groups <= 2 else None)

    def annotate(self, table: pd.DataFrame, found: Estimates, notes: list[str]) -> None:
        table["t_or_f"] = found.detail if self.means.groups > 2 else found.coef / found.se


def _z(f: np.ndarray, second: np.ndarray, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal deviate with F's p-value, and that p-value."""
    first, sign = fits[FIRST_DF], np.where(fits[m.COEF] < 0, -1.0, 1.0)
    p = fdtrc(first, second, f)
    z = z_of(np.log(np.maximum(p, 1e-300)), sign)
    tiny = p < 1e-300  # that far out, the first df hardly matters
    z[tiny] = z_of_t((sign * np.sqrt(f * first))[tiny], p[tiny], second[tiny].round())
    return z, p
