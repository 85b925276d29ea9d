"""The model without any feature, which every marginal fit and every test starts from."""

from typing import NamedTuple

import numpy as np

from distsel._data.design import Design
from distsel._kernels import marginal as m
from distsel._kernels.newton import MAX_ITERATIONS, fit_columns
from distsel._kernels.tiles import viewed
from distsel._messages import DataError, examples, warn
from distsel._outcomes.survival import risk_sets


class NullFit(NamedTuple):
    model: m.MarginalModel  # the design in the kernels' order, with the fit as its start
    covariates: np.ndarray  # standardised, in the design's order
    eta: np.ndarray  # the linear predictor, in the design's order
    covariance: np.ndarray | None  # of a Cox model's covariates, if all are finite


def _standardise(covariates: np.ndarray) -> np.ndarray:
    """Centre and scale in a way that an outlier cannot upset."""
    centred = covariates - np.median(covariates, axis=0)
    spreads = [np.median(np.abs(column[column != 0])) for column in centred.T]
    return centred / np.array(spreads)


def fit_null(design: Design) -> NullFit:
    covariates, q = _standardise(design.covariates), len(design.terms)
    order, first, stop, fresh = risk_sets(design.response, design.strata)
    slots = np.full(design.matrix.shape[0], -1)
    slots[design.rows[order]] = np.arange(len(order))
    values, efron = design.response.values[order], design.response.efron
    model = m.MarginalModel(
        m.COX, slots, values, values, covariates[order], first, stop, fresh, efron, np.zeros(q + 1)
    )
    if not q:
        return NullFit(model, covariates, np.zeros(len(order)), None)
    start, finite = _maximise(model, design)
    eta, covariance = covariates @ start[:q], None
    if finite:
        loss = design.loss()
        information = covariates.T @ loss.hessian_product(loss.at(eta), covariates)
        covariance = np.linalg.inv(information) if np.isfinite(information).all() else None
    return NullFit(model._replace(start=start), covariates, eta, covariance)


def _maximise(model: m.MarginalModel, design: Design) -> tuple[np.ndarray, bool]:
    """The coefficients, and whether all are finite."""
    # A score test fits the null model and stops, whatever the feature.
    feature = np.arange(len(model.slots), dtype=float)[:, None]
    result = np.empty((m.FIELDS, 1))
    with viewed(feature) as block:
        start = fit_columns(block, np.arange(1), model, True, MAX_ITERATIONS, result).copy()
    names = examples(term.label for term in design.terms)
    if result[m.STATUS, 0] == m.NOT_CONVERGED:
        raise DataError(f"The model of the covariates alone ({names}) does not converge.")
    if result[m.LOGLIK, 0] > -1e-6:
        raise DataError(f"The covariates ({names}) predict the outcome perfectly. Remove some.")
    finite = bool(result[m.RANK, 0] == len(start))
    if not finite:
        warn(
            f"Some covariate's coefficient ({names}) is infinite or undefined, as when a level has "
            "no events. The features' tests remain valid."
        )
    return start, finite
