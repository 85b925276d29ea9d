"""Marginal models, and their fits on blocks."""

from collections.abc import Iterator

import numpy as np

from distsel._data.design import Design
from distsel._data.matrix import Block
from distsel._kernels import marginal as m
from distsel._kernels.cox_plain import fit_plain_cox
from distsel._kernels.newton import fit_columns
from distsel._kernels.tiles import viewed
from distsel._messages import DataError, examples, warn
from distsel._outcomes.survival import risk_sets

# A tile runs until its slowest lane is done, so the few slow features get tiles of their own.
_ITERATIONS = (8, 200)


def _standardise(covariates: np.ndarray) -> np.ndarray:
    """Centre and scale in a way that an outlier cannot upset."""
    centred = covariates - np.median(covariates, axis=0)
    spreads = [np.median(np.abs(column[column != 0])) for column in centred.T]
    return centred / np.array(spreads)


def marginal_model(design: Design) -> m.MarginalModel:
    """The design in the kernels' order, starting from the fit without a feature."""
    response = design.response
    order, first, stop, fresh = risk_sets(response, design.strata)
    slots = np.full(design.matrix.shape[0], -1)
    slots[design.rows[order]] = np.arange(len(order))
    covariates = np.ascontiguousarray(_standardise(design.covariates)[order])
    values = response.values[order]
    start = np.zeros(covariates.shape[1] + 1)
    model = m.MarginalModel(
        m.COX, slots, values, values, covariates, first, stop, fresh, response.efron, start
    )
    return model._replace(start=_null_fit(model, design)) if len(start) > 1 else model


def _null_fit(model: m.MarginalModel, design: Design) -> np.ndarray:
    # A score test fits the null model and stops, whatever the feature.
    feature = np.arange(len(model.slots), dtype=float)[:, None]
    result = np.empty((m.FIELDS, 1))
    with viewed(feature) as block:
        start = fit_columns(block, np.arange(1), model, True, _ITERATIONS[-1], result).copy()
    names = examples(term.label for term in design.terms)
    if result[m.STATUS, 0] == m.NOT_CONVERGED:
        raise DataError(f"The model of the covariates alone ({names}) does not converge.")
    if result[m.LOGLIK, 0] > -1e-6:
        raise DataError(f"The covariates ({names}) predict the outcome perfectly. Remove some.")
    if result[m.RANK, 0] < len(start):
        warn(
            f"Some covariate's coefficient ({names}) is infinite or undefined, as when a level has "
            "no events. The features' tests remain valid."
        )
    return start


def fit_blocks(
    blocks: Iterator[Block], shared: tuple[m.MarginalModel, str], _: None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each block's positions and its (FIELDS, features) result."""
    return [(block.positions, _fit(block.values, *shared)) for block in blocks]


def _fit(values: np.ndarray, model: m.MarginalModel, test: str) -> np.ndarray:
    result = np.empty((m.FIELDS, values.shape[1]))
    result[m.STATUS] = m.NOT_CONVERGED
    with viewed(values) as block:
        if model.family == m.COX and len(model.start) == 1:
            fit_plain_cox(block, model, test == "score", test == "lr", result)
        for iterations in _ITERATIONS:
            if len(left := np.flatnonzero(result[m.STATUS] == m.NOT_CONVERGED)):
                fit_columns(block, left, model, test == "score", iterations, result)
    return result
