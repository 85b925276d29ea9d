"""A statistic that the user wrote."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distsel._design.design import Design
from distsel._design.projection import standardised
from distsel._kernels.marginal.model import INVALID, OK
from distsel._marginal.means import Means, regress
from distsel._stepdown.statistic import Features, Null, Resampled, Statistic
from distsel._support.messages import DataError

_TRIED = 32  # features, on the driver
_HUGE = 1e150


class OwnStatistic(Statistic):
    """function(x, y) gives a number for each column of x, whatever the other columns are."""

    def __init__(self, design: Design, function: Callable[..., Any]) -> None:
        self.function, response, self.unit = function, design.response, 1.0
        columns = list(response.columns.values())
        self.y = np.column_stack(columns) if columns[1:] else response.values
        if design.family.compares_means and not design.family.one_sample:
            self.y = np.unique(self.y, return_inverse=True)[1]
        self.design = standardised(self.y.reshape(len(self.y), -1) * 1.0).values
        strata = None if design.family.one_sample else design.strata
        covariates = standardised(design.covariates).values
        self.means = Means(design.rows, 0 * design.strata, covariates, strata, response.values[0])
        # A mistake shows before any task runs, and the function's scale sets what counts as a tie.
        first = design.matrix.select(np.arange(min(_TRIED, len(design.features)))).load()
        x = self.features(first).x
        whole = self.call(x.copy(), self.y) if x.size else np.empty(0)
        alone = self.call(x[:, :1].copy(), self.y) if x.size else whole
        rounding = 1e-9 * np.nan_to_num(np.abs(whole)).max(initial=0)
        if not np.allclose(alone, whole[:1], rtol=1e-6, atol=rounding, equal_nan=True):
            raise DataError(
                "The statistic of one feature changes with the other columns of x, or from call to "
                "call. It gets the features in blocks, so it must treat each by itself: axis=0."
            )
        sizes = np.abs(whole[np.isfinite(whole) & (whole != 0)])
        self.unit = 2.0 ** np.round(np.log2(np.median(sizes))) if len(sizes) else 1.0

    def call(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x.flags.writeable = False
        found = np.asarray(self.function(x, y.copy()), float)
        if found.shape != x.shape[1:]:
            raise DataError(
                f"The statistic must return a number for each column of x. For {x.shape[0]:,} "
                f"samples × {x.shape[1]:,} features it returned the shape {found.shape}."
            )
        return np.clip(found / self.unit, -_HUGE, _HUGE)

    def features(self, block: np.ndarray) -> "_Called":
        means, x = self.means, block[self.means.rows].astype(float)
        columns = means.columns(block)
        x[:, columns.status == INVALID] = np.nan
        if means.covariates.size:
            terms, strata = means.covariates, means.strata
            coefs = regress(columns.values, columns.present, terms, strata).coefs
            x -= terms @ coefs * np.where(columns.status == OK, columns.scale, 0)
        return _Called(self, x, columns.status)

    def shown(self, values: np.ndarray) -> np.ndarray:
        return values * self.unit


class _Called(Features):
    def __init__(self, statistic: OwnStatistic, x: np.ndarray, status: np.ndarray) -> None:
        self.statistic, self.status = statistic, status
        self.observed, self.filled = np.zeros((2, len(status)))
        self.all, self.x = x, np.ascontiguousarray(x[:, status == OK])
        if self.x.size:
            self.observed[status == OK] = statistic.call(self.x, statistic.y)
        status[np.isnan(self.observed)] = INVALID

    def rows(self, chosen: np.ndarray) -> Callable[[Resampled], Null]:
        own, x = self.statistic, np.ascontiguousarray(self.all[:, chosen])

        def null(resampled: Resampled) -> Null:
            draw, value = resampled.draw, own.means.value
            found = [
                own.call(x, own.y[row])
                if draw.is_index
                else own.call((x - value) * row[:, None] + value, own.y)
                for row in draw.table
            ]
            return Null(np.nan_to_num(np.column_stack(found)))

        return null
