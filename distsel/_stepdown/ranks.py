"""Ranks of features with missing values."""

import numpy as np
import pandas as pd


def ranked(values: np.ndarray, strata: np.ndarray | None = None) -> np.ndarray:
    """Of each column, within any strata. Ties share their mean rank, and NaN stays."""
    frame = pd.DataFrame(values, dtype=float)
    within = frame if strata is None or not strata.any() else frame.groupby(strata)
    return within.rank().to_numpy(copy=True)
