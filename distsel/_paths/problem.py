"""A training set, and the terms of its model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsel._fitting.working_set import Columns
from distsel._kernels.fitting.coarse import coarse_error, coarse_products, coarsen
from distsel._kernels.fitting.products import combination, expand, moments, products, varying
from distsel._outcomes.loss import Loss

_CONSTANT = 1e-5  # the variance in a fold, relative to that in all samples
_PANEL = 64  # features that are held in float64 at once


@dataclass(frozen=True)
class Problem:
    """One training set. Its ascending rows count within the design's complete cases."""

    rows: np.ndarray
    loss: Loss
    base: np.ndarray  # (unpenalized terms, rows), standardised

    @cached_property
    def n(self) -> float:
        return float(self.loss.weights.sum())

    def spread(self, values: np.ndarray, samples: int) -> np.ndarray:
        """Values of the training samples, in the last axis, with zeros for the others."""
        if len(self.rows) == samples:
            return values
        spread = np.zeros((*values.shape[:-1], samples))
        spread[..., self.rows] = values
        return spread


def inverse_spread(mean: np.ndarray, square: np.ndarray, error: float = 0.0) -> np.ndarray:
    """One over a fold's standard deviation, from its moments; zero for a constant feature.

    It is an upper bound if the variance may err by `error` times `square`.
    """
    variance, doubt = square - mean * mean, error * square
    varies = variance + doubt > _CONSTANT * np.maximum(square, 1e-6)
    return varies / np.sqrt(np.maximum(variance - doubt, 1e-300))


class Terms:
    """The unpenalized terms, and then some features at a variance of one in the training set.

    It computes in float64 from the columns as they are kept, and copies none. Methods take a
    choice of terms, which begins with all the unpenalized ones or has none of them.
    """

    def __init__(self, problem: Problem, columns: Columns | None = None) -> None:
        if columns is None:
            none = np.empty(0)
            columns = Columns(none.astype(np.intp), np.empty((0, problem.rows[-1] + 1)), none, none)
        self.problem, self._raw = problem, columns.raw
        self._mean, self._scale = columns.mean, columns.scale
        self._first, (count, self._samples) = len(problem.base), columns.raw.shape
        self.every = np.arange(self._first + count)
        self.stretch = np.ones(count)  # a feature's scale in all samples, over that in these
        if len(problem.rows) < self._samples:
            weights = problem.spread(problem.loss.weights / problem.n, self._samples)
            # Gaps hold the mean of all samples. Where they alone make a feature vary, as when its
            # carriers are held out, it would be stretched into an indicator of missing values.
            self.stretch = varying(self._raw, weights) * inverse_spread(
                *moments(self._raw, self._mean, 1 / columns.scale, weights)
            )
        self._factor = self.stretch / columns.scale

    def _split(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unpenalized terms' values, and the features' rows."""
        first = self._first if len(terms) and terms[0] < self._first else 0
        return self.problem.base[:first], terms[first:] - self._first

    def predictor(self, beta: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The linear predictor with its offset."""
        base, rows = self._split(terms)
        eta = combination(self._raw, self._mean, rows, beta[len(base) :] * self._factor[rows])
        return eta[self.problem.rows] + beta[: len(base)] @ base + self.problem.loss.offset

    def gradient(self, residuals: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Minus the gradient of the loss per sample."""
        (base, rows), problem = self._split(terms), self.problem
        sums = products(self._raw, self._mean, rows, problem.spread(residuals, self._samples))
        return np.concatenate([base @ residuals, sums * self._factor[rows]]) / problem.n

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, np.ndarray]:
        coarse, ticks = coarsen(self._raw, self._mean, self._scale)
        return coarse, ticks * self._factor / self.problem.n

    def estimates(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every term's `gradient` from an int16 copy, and a bound on the error of each."""
        (coarse, ticks), problem = self._coarse, self.problem
        sums, tick = coarse_products(coarse, problem.spread(residuals, self._samples))
        gradient, errors = np.empty(len(self.every)), np.zeros(len(self.every))
        gradient[: self._first] = problem.base @ residuals / problem.n
        gradient[self._first :] = sums * ticks * tick
        errors[self._first :] = ticks * (tick * coarse_error(self._samples))
        return gradient, errors

    def feature_gradients(self, residuals: np.ndarray) -> np.ndarray:
        """`gradient` of all features, for each row of residuals: (features, rows)."""
        features = self.every[self._first :]
        gradients = np.empty((len(features), len(residuals)))
        panel = np.empty((_PANEL, len(self.problem.rows)))
        for start in range(0, len(features), _PANEL):
            own = features[start : start + _PANEL]
            self.expand(own, panel)
            gradients[start : start + _PANEL] = panel[: len(own)] @ residuals.T
        return gradients / self.problem.n

    def expand(self, terms: np.ndarray, out: np.ndarray) -> None:
        """Write the terms' values as the first rows of `out`."""
        base, rows = self._split(terms)
        out[: len(base)] = base
        expand(self._raw, self._mean, self._factor, rows, self.problem.rows, out[len(base) :])
