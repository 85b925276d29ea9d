"""Each feature's status, and the one warning that counts them."""

import numpy as np
import pandas as pd

from distsel._kernels.marginal import INFINITE, OK, STATUS_NAMES
from distsel._messages import DataError, counted, warn


def tested_features(status: np.ndarray, notes: list[str]) -> np.ndarray:
    """Which features have a p-value. Warns of the others, and raises if there are none."""
    counts = np.bincount(status, minlength=len(STATUS_NAMES))
    odd = [f"{count:,} {name}" for name, count in zip(STATUS_NAMES, counts, strict=True) if count]
    summary = ", ".join(odd[bool(counts[OK]) :])
    if not counts[OK] + counts[INFINITE]:
        raise DataError(f"No feature can be tested: {summary}.")
    if summary:
        notes.append(f"Of {len(status):,} features: {summary}. See the status column.")
        warn(notes[-1])
    return (status == OK) | (status == INFINITE)


def status_column(status: np.ndarray) -> pd.api.extensions.ExtensionArray:
    return pd.Series(STATUS_NAMES).array.take(status)


def note_filled(filled: np.ndarray, notes: list[str]) -> None:
    """Count the missing values that were replaced; `filled` has a count per feature."""
    if filled.any():
        notes.append(
            f"Filled in {counted(int(filled.sum()), 'missing value')} of "
            f"{counted(int(np.count_nonzero(filled)), 'feature')} with the feature's mean."
        )
        warn(notes[-1])
