"""What every marginal test does, and the tests that R's coxph, glm and lm print."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.tails import MATTERS
from distsel._marginal.exchangeable import Exchangeable
from distsel._marginal.fits import fit_features
from distsel._marginal.intervals import Intervals, LikelihoodIntervals, WaldIntervals
from distsel._marginal.ranks import z_of_t
from distsel._marginal.tails import log_p_of, two_sided

_TOLERATED = 1.25  # the factor by which Wald's p-value may be off


class Estimates(NamedTuple):
    """An entry for each feature."""

    coef: np.ndarray
    se: np.ndarray
    z: np.ndarray
    p: np.ndarray
    status: np.ndarray
    corrected: np.ndarray
    n: np.ndarray
    sd: np.ndarray  # of the feature
    detail: np.ndarray  # one more value, which the test's own `intervals` and `annotate` read


@dataclass(frozen=True)
class MarginalTest:
    """Wald's test, the likelihood ratio or the score test, and the protocol of all others.

    Workers `fit` blocks. The driver will `finish` the fits, and keeps the test's `intervals`.
    A stepdown test or a meta-analysis takes `z` instead, and a calibrated test differs in that.
    """

    name: str  # as in `screen`
    null: NullFit

    @property
    def corrects(self) -> bool:
        """Whether `z` may replace the plain statistic."""
        return False

    @property
    def exchangeable(self) -> Exchangeable | None:
        """The null model's residuals, if `z` comes from permuting them."""
        return None

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must know of the test, besides its name and the design."""
        return {} if self.exchangeable is None else {"permuted": True}

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        """The kernels' rows for a block. Unless `everywhere`, `z` may be rough if it is small."""
        return fit_features(values, self.null, self.name)

    def plain(self, fits: np.ndarray) -> Estimates:
        """The estimates with R's statistic and p-value."""
        return estimates(fits, *z_tests(fits, self.name), fits[m.SPAN])

    def z(self, fits: np.ndarray, design: Design | None = None) -> np.ndarray:
        """A z of which each tail is normal. Give the design if features have missing values."""
        return self.plain(fits).z

    def tail_limit(self, fits: np.ndarray) -> np.ndarray:
        """−log of the least p-value that each feature could reach in the opposite tail."""
        return np.full(fits.shape[1], np.inf)

    def both_tail_limits(self, values: np.ndarray) -> np.ndarray:
        """(2, features): that limit opposite a positive effect, and opposite a negative one."""
        return np.full((2, values.shape[1]), np.inf)

    @property
    def widening(self) -> float:
        """The true standard error of a normal feature's coefficient, over the fit's."""
        return 1.0

    @property
    def overdispersed(self) -> bool:
        return False

    @property
    def reference(self) -> NullFit:
        """The null model that describes the outcome's variance."""
        return self.null

    def finish(self, design: Design, fits: np.ndarray) -> Estimates:
        """The plain estimates, with `z` in place of a statistic that matters and is off."""
        found = self.plain(fits)
        if self.corrects:
            least = 0 if self.overdispersed else MATTERS
            rows = np.flatnonzero((np.abs(found.z) > least) | (np.abs(fits[m.ROOT]) > least))
            true = two_sided(self.z(fits[:, rows], design), self.tail_limit(fits[:, rows]))
            off = is_off(self._plain_z(found, fits, rows), true) & np.isfinite(found.z[rows])
            rows, true = rows[off], true[off]
            found.z[rows], found.p[rows], found.corrected[rows] = true, 2 * ndtr(-abs(true)), True
        return found

    def _plain_z(self, found: Estimates, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The normal deviate that has the plain p-value."""
        return found.z[rows]

    def intervals(self, found: Estimates) -> Intervals:
        infinite = np.flatnonzero(found.status == m.INFINITE)
        spans = pd.Series(found.detail[infinite], infinite, name="span")
        return LikelihoodIntervals(spans, self.widening, self.overdispersed)

    def annotate(self, table: pd.DataFrame, found: Estimates, notes: list[str]) -> None:
        """Add the test's own columns and notes to a screening."""


class LeastSquaresTest(MarginalTest):
    """The t-test. The three statistics order alike, and share its exact p-value."""

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        # Least squares takes one step, and its t-test needs the residuals after that step.
        return fit_features(values, self.null, "lr")

    def plain(self, fits: np.ndarray) -> Estimates:
        return estimates(fits, *t_tests(fits, self.name, self.null.unit), residual_df(fits))

    def z(self, fits: np.ndarray, design: Design | None = None) -> np.ndarray:
        return t_as_z(fits)

    def _plain_z(self, found: Estimates, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return t_as_z(fits[:, rows])

    def intervals(self, found: Estimates) -> Intervals:
        return WaldIntervals(found.detail)


def estimates(fits: np.ndarray, *columns: np.ndarray) -> Estimates:
    """From coef, se, z, p, status and the detail."""
    coef, se, z, p, status, detail = columns
    n, sd = fits[m.COUNT].astype(np.int64), fits[m.SD]
    return Estimates(coef, se, z, p, status, np.zeros(len(z), bool), n, sd, detail)


def residual_df(fits: np.ndarray) -> np.ndarray:
    return np.nan_to_num(fits[m.COUNT] - fits[m.RANK]).astype(np.int32)


def is_off(z: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Whether the p-value of z is too far from the true one to be kept."""
    return np.abs(log_p_of(true) - log_p_of(z)) > np.log(_TOLERATED)


def t_as_z(fits: np.ndarray) -> np.ndarray:
    _, _, t, p, _ = t_tests(fits, "wald", 1.0)
    return z_of_t(t, p, fits[m.COUNT] - fits[m.RANK])


def z_tests(fits: np.ndarray, test: str) -> tuple[np.ndarray, ...]:
    """coef, se, z, p and status."""
    status = fits[m.STATUS].astype(np.int8)
    coef, se = (np.where(status == m.OK, fits[field], np.nan) for field in (m.COEF, m.SE))
    z = coef / se
    infinite = status == m.INFINITE
    coef[infinite] = np.copysign(np.inf, fits[m.COEF, infinite])
    by_ratio = infinite | (status == m.OK) if test == "lr" else infinite
    z[by_ratio] = np.copysign(np.sqrt(np.maximum(fits[m.RATIO, by_ratio], 0)), coef[by_ratio])
    return coef, se, z, 2 * ndtr(-np.abs(z)), status


def t_tests(fits: np.ndarray, test: str, unit: float) -> tuple[np.ndarray, ...]:
    """The same for least squares, whose outcome the kernels had in this `unit`."""
    status = fits[m.STATUS].astype(np.int8)
    n, rss = fits[m.COUNT], -2 * fits[m.LOGLIK]
    df = n - fits[m.RANK]
    with np.errstate(divide="ignore", invalid="ignore"):
        nothing_to_explain = rss + fits[m.RATIO] < 1e-18 * n
        status[(status == m.OK) & ((df < 1) | nothing_to_explain)] = m.COLLINEAR
        coef = np.where(status == m.OK, unit * fits[m.COEF], np.nan)
        se = np.where(status == m.OK, unit * fits[m.SE] * np.sqrt(rss / df), np.nan)
        z = t = coef / se
        if test == "lr":
            z = np.sign(t) * np.sqrt(n * np.log1p(t * t / df))
        elif test == "score":
            z = np.sign(t) * np.sqrt(n / (1 + df / (t * t)))
    return coef, se, z, 2 * stdtr(df, -np.abs(t)), status
