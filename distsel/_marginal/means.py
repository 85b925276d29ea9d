"""Compare each feature's means, on its own complete cases. The feature is the response."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsel._design.design import Design
from distsel._design.projection import centre_within, indicators, standardised
from distsel._kernels.fitting.columns import slots_of, standardise
from distsel._kernels.marginal import model as m
from distsel._marginal.samples import slices, squares
from distsel._support.messages import DataError

_NOTHING_LEFT = 1e-12  # the share of a feature's squares that the covariates must leave
_MOSTLY_ONE_VALUE = 0.85


class Columns(NamedTuple):
    """A block's features, for the design's samples."""

    values: np.ndarray  # (n, features) at about unit spread, and zero where missing
    present: np.ndarray
    scale: np.ndarray
    status: np.ndarray


class Regression(NamedTuple):
    residuals: np.ndarray  # (n, features), zero where missing
    coefs: np.ndarray  # (terms, features)
    variance: np.ndarray  # of the first coefficient, if the residuals have unit variance
    df: np.ndarray  # of the residuals

    @property
    def squares(self) -> np.ndarray:
        return squares(self.residuals.T)


def regress(
    x: np.ndarray, present: np.ndarray, terms: np.ndarray, strata: np.ndarray | None
) -> Regression:
    """Least squares of each column, with an intercept for each of the `strata`, if any."""
    (n, p), q, gaps = x.shape, terms.shape[1], np.flatnonzero(~present.all(axis=0))
    df, groups = present.sum(axis=0), None
    if strata is None:
        x = x.copy()
    elif len(gaps):
        groups = indicators(strata)
        sizes = groups @ present.astype(float)
        x, df = (x - (groups @ x / np.maximum(sizes, 1))[strata]) * present, df - (sizes > 0).sum(0)
    else:
        x, df = centre_within(x, strata), df - strata.max() - 1
    if not q:
        return Regression(x, np.empty((0, p)), np.zeros(p), df)
    centred = terms if strata is None else centre_within(terms, strata)
    inverse, rank = _inverses((centred.T @ centred)[None], n)
    coefs, variance = inverse[0] @ (centred.T @ x), np.full(p, inverse[0, 0, 0])
    residuals, ranks = x - centred @ coefs, np.full(p, rank[0])
    for own in slices(gaps, n * q):
        masked = terms[:, None, :] * present[:, own, None]
        if groups is not None:
            sums = (groups @ masked.reshape(n, -1)).reshape(-1, len(own), q)
            masked -= (sums / np.maximum(sizes[:, own, None], 1))[strata] * present[:, own, None]
        masked = np.ascontiguousarray(masked.transpose(1, 2, 0))
        inverse, ranks[own] = _inverses(masked @ masked.transpose(0, 2, 1), n)
        found = inverse @ (masked @ x[:, own].T[..., None])
        coefs[:, own], variance[own] = found[..., 0].T, inverse[:, 0, 0]
        residuals[:, own] = x[:, own] - (found * masked).sum(axis=1).T
    return Regression(residuals, coefs, variance, df - ranks)


def _inverses(grams: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Of terms with about unit spread, in the directions that have one; and the ranks."""
    values, vectors = np.linalg.eigh(grams)
    kept = values > _NOTHING_LEFT * n
    scaled = vectors * (kept / np.where(kept, values, 1))[:, None, :]
    return scaled @ vectors.transpose(0, 2, 1), kept.sum(axis=1)


@dataclass(frozen=True)
class Means:
    rows: np.ndarray  # the design's samples, as rows of a block
    labels: np.ndarray  # their groups, from 0
    covariates: np.ndarray  # standardised
    strata: np.ndarray | None  # None for one sample
    value: float  # with which one sample's mean is compared

    @classmethod
    def of(cls, design: Design) -> "Means":
        values, one_sample = design.response.values, design.family.one_sample
        if one_sample and design.strata.any():
            raise DataError("Mean takes no strata, since each stratum's own mean would be removed.")
        labels = np.unique(values, return_inverse=True)[1].astype(np.int32)
        covariates = standardised(design.covariates).values
        means = cls(
            design.rows, labels, covariates, None if one_sample else design.strata, values[0]
        )
        everyone = np.ones(means.tested.shape, bool)
        left = regress(means.tested, everyone, covariates, means.strata).residuals
        if np.linalg.matrix_rank(left, 1e-6) < left.shape[1]:
            raise DataError(
                "The groups cannot be compared: the strata or covariates already tell some of them "
                "apart. Use fewer. If whole cages or patients are in one group, they are a cluster."
            )
        return means

    @property
    def groups(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def tested(self) -> np.ndarray:
        """The terms that are tested: each group but the first, or the one sample's intercept."""
        return np.eye(self.groups)[self.labels, int(self.strata is not None) :]

    @property
    def is_adjusted(self) -> bool:
        return bool(self.covariates.size or (self.strata is not None and self.strata.any()))

    @property
    def has_variances(self) -> bool:
        """Whether each group's own variance can be estimated. In pairs and blocks it cannot."""
        sizes = [0] if self.strata is None else np.bincount(self.strata)
        return bool(np.median(sizes) >= 2 * self.groups)

    def columns(self, block: np.ndarray) -> Columns:
        slots, n = slots_of(self.rows, len(block)), len(self.rows)
        values, mean, scale, status, gaps = standardise(block, slots, np.ones(n))
        present = np.ones(values.shape, bool, order="F")
        if (some := (gaps > 0) & (status == m.OK)).any():
            present[:, some] = ~np.isnan(block[:, some][self.rows])
        if self.strata is None:
            usable = status == m.OK
            values[:, usable] += (mean - self.value)[usable] / scale[usable] * present[:, usable]
        elif self.strata.any() and some.any():  # a sample that is alone in its stratum says nothing
            present &= (indicators(self.strata) @ present.astype(float))[self.strata] > 1
            values *= present
        return Columns(values, present, scale, status)

    def null(self, columns: Columns) -> Regression:
        """Also marks the features of which nothing is left, or that lack a second group."""
        values, present, _, status = columns
        fit = regress(values, present, self.covariates, self.strata)
        groups = np.count_nonzero(indicators(self.labels) @ present.astype(float), axis=0)
        useless = (fit.squares < _NOTHING_LEFT * len(values)) | (groups < min(self.groups, 2))
        status[(status == m.OK) & (useless | (fit.df <= groups - (self.strata is not None)))] = (
            m.COLLINEAR
        )
        return fit

    def full(self, columns: Columns) -> Regression:
        terms = np.hstack([self.tested, self.covariates])
        return regress(columns.values, columns.present, terms, self.strata)


def is_discrete(values: np.ndarray) -> np.ndarray:
    """Which columns are genotype calls, or have mostly one value.

    Their mean sets their variance, so equal means imply equal variances. Welch's test would gain
    nothing, and it fails when a group happens to have one value only.
    """
    missing = values != values
    calls = ((values == 0) | (values == 1) | (values == 2) | missing).all(axis=0)
    # A value that most samples have is also their median.
    ordered = np.sort(values[:, ~calls], axis=0)
    count = (~missing[:, ~calls]).sum(axis=0)
    middle = np.take_along_axis(ordered, count[None] // 2, axis=0)
    calls[~calls] = (ordered == middle).sum(axis=0) >= _MOSTLY_ONE_VALUE * count
    return calls
