"""Read the columns of clusters and of a modifier."""

import numpy as np
import pandas as pd

from distsel._outcomes.base import numbers
from distsel._outcomes.codes import ADVICE, without_unknowns
from distsel._support.messages import DataError, counted, examples, quoted, warn

_FEWEST_CLUSTERS, _FEW_CLUSTERS = 3, 30


def cluster_codes(column: pd.Series, notes: list[str]) -> np.ndarray:
    """Codes from 0, which do not depend on the samples' order."""
    codes = pd.factorize(column.astype(str) if column.dtype == object else column, sort=True)[0]
    count = int(codes.max()) + 1
    if count < _FEWEST_CLUSTERS:
        raise DataError(
            f"Column {quoted(column.name)} has only {counted(count, 'cluster')}, too few to "
            "estimate a variance from. Use it in adjust or strata instead."
        )
    if count < _FEW_CLUSTERS and count < len(column):
        notes.append(
            f"Column {quoted(column.name)} has only {count} clusters. With fewer than "
            f"{_FEW_CLUSTERS}, what is estimated from whole clusters is unsteady, and sandwich "
            "standard errors are too small. If they are sites or batches, use them as strata."
        )
        warn(notes[-1])
    if len(unknown := column[without_unknowns(column).isna()]) > 1:
        notes.append(
            f"{len(unknown):,} samples have {examples(unknown.unique())} in {quoted(column.name)}, "
            f"and those with the same value were taken as one cluster. Give each its own, or "
            f"{ADVICE}."
        )
        warn(notes[-1])
    return codes


def known_modifier(column: pd.Series) -> pd.Series:
    """Beside two arms or among numbers, "Unknown" is a gap."""
    known = without_unknowns(column)
    return known if known.nunique() >= 2 else column


def modifier_values(column: pd.Series, notes: list[str]) -> np.ndarray:
    """Numbers as they are. Of two levels, the later is 1, as in R."""
    name = quoted(column.name)
    if column.nunique() < 2:
        raise DataError(f"The modifier {name} is constant, so it cannot change any effect.")
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if column.dtype.kind in "biufmM" or (
        not categorical and pd.to_numeric(column, errors="coerce").notna().all()
    ):
        return numbers(column)
    codes, levels = pd.factorize(column if categorical else column.astype(str), sort=True)
    if len(levels) > 2:
        raise DataError(
            f"interaction needs a numeric or two-level modifier, but {name} has {len(levels):,} "
            f"levels: {examples(levels, 6)}. Keep two of them with study.subset (--keep)."
        )
    notes.append(
        f"Each coef is the feature's effect where {name} is {quoted(levels[1])}, less that where "
        f"it is {quoted(levels[0])}."
    )
    return codes.astype(float)
