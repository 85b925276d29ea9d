"""The task of a screening sweep: fit every feature of some blocks."""

from collections.abc import Iterator

import numpy as np

from distsel._data.matrix import Block
from distsel._kernels import marginal as m
from distsel._kernels.cox_adjusted import fit_adjusted_cox
from distsel._kernels.cox_plain import fit_plain_cox
from distsel._kernels.newton import MAX_ITERATIONS, fit_columns
from distsel._kernels.tiles import viewed
from distsel._screening.null import NullFit


def fit_blocks(
    blocks: Iterator[Block], shared: tuple[NullFit, str], _: None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each block's positions and its (FIELDS, features) result."""
    return [(block.positions, _fit(block.values, *shared)) for block in blocks]


def _fit(values: np.ndarray, null: NullFit, test: str) -> np.ndarray:
    model, score_only = null.model, test == "score"
    result = np.empty((m.FIELDS, values.shape[1]))
    result[m.STATUS] = m.NOT_CONVERGED
    with viewed(values) as block:
        if model.family == m.COX and len(model.start) == 1:
            fit_plain_cox(block, model, score_only, test == "lr", result)
        elif null.covariance is not None:
            fit_adjusted_cox(block, model, null.covariance, score_only, result)
        # A tile runs until its slowest lane is done, so slow features get tiles of their own.
        for iterations in (8, MAX_ITERATIONS):
            if len(left := np.flatnonzero(result[m.STATUS] == m.NOT_CONVERGED)):
                fit_columns(block, left, model, score_only, iterations, result)
    return result
