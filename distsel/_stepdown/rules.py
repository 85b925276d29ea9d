"""Error rules: how many of each resample's largest statistics they need, and what they select."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from distsel._kernels.resampling.pooled import tally
from distsel._kernels.resampling.records import TIE
from distsel._marginal.ranks import benjamini_hochberg
from distsel._support.checks import number, whole
from distsel._support.messages import DataError

_FIRST_DEPTH, _DEEPEST = 16, 1024
# The strongest features each have a threshold. The others share them, with neighbours in rank.
_OWN_THRESHOLDS, _NEIGHBOURS, _CELLS = 4096, 1.002, 1 << 14
_NULL_BEYOND = 0.05  # the p-value beyond which features count as null


class Rule(NamedTuple):
    name: str | None = None  # None for the family-wise error
    value: float = 0
    depth: int = 1  # of the records

    @classmethod
    def of(cls, false_positives: Any, fdp: Any, fdr: Any) -> "Rule":
        if sum(value is not None for value in (false_positives, fdp, fdr)) > 1:
            raise DataError("Give at most one of false_positives, fdp and fdr.")
        if false_positives is not None:
            if isinstance(false_positives, float) and false_positives.is_integer():
                false_positives = int(false_positives)
            count = whole("false_positives", false_positives, 0, _DEEPEST - 1)
            return cls("false_positives", count, count + 1)
        if fdp is not None:
            return cls("fdp", number("fdp", fdp, 0, 1, "[)"), _FIRST_DEPTH)
        return cls() if fdr is None else cls("fdr", number("fdr", fdr, 0, 1))

    @property
    def options(self) -> dict[str, float]:
        return {self.name: self.value} if self.name else {}

    def depths(self, features: int) -> np.ndarray:
        """One more than the false positives tolerated at each rank, strongest first."""
        depths = np.full(features, min(self.depth, features))
        if self.name == "fdp":
            tolerated = self.value * np.arange(1, features + 1) + 1e-9
            depths = np.minimum(depths, tolerated.astype(np.int64) + 1)
        return depths

    def deeper(self, selected: int) -> "Rule | None":
        """The same rule with more records, if their depth is what ended the selection."""
        wanted = int(self.value * (selected + 1) + 1e-9) + 1
        if self.name == "fdp" and self.depth < min(wanted, _DEEPEST):
            return self._replace(depth=4 * self.depth)
        return None


class Thresholds(NamedTuple):
    """The strengths at which the resampled statistics of all features are counted together."""

    values: np.ndarray  # ascending, with infinity last
    starts: np.ndarray
    per_unit: float

    @classmethod
    def of(cls, strength: np.ndarray) -> "Thresholds":
        descending = np.sort(strength[~np.isnan(strength)])[::-1] - TIE
        shared = _OWN_THRESHOLDS * _NEIGHBOURS ** np.arange(10_000)
        ranks = np.minimum(np.append(np.arange(_OWN_THRESHOLDS), shared), len(descending) - 1)
        values = np.unique(descending[ranks.astype(np.intp)])
        per_unit = _CELLS / (
            min(np.ptp(values), 4 * np.ptp(values[: len(values) * 9 // 10 + 1])) + 1e-6
        )
        starts = np.searchsorted(values, values[0] + (np.arange(_CELLS) - 0.01) / per_unit)
        return cls(np.append(values, np.inf), starts.astype(np.uint32), per_unit)

    @property
    def name(self) -> str:
        """For a checkpoint. On another processor, rounding may part other ties."""
        return f"pooled{zlib.crc32(self.values.round(4).tobytes()):x}"

    def tally(self, statistics: np.ndarray, two_sided: bool, counts: np.ndarray) -> None:
        tally(statistics, two_sided, *self, counts)

    def reaching(self, counts: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """How many of the statistics that were counted reach each strength, or a little more."""
        at = np.searchsorted(self.values, strength - TIE / 2, "right")
        return np.cumsum(counts[::-1])[::-1][at]


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, times Storey's estimate of the share of null features.

    That estimate counts the p-values above 0.05, and not above one half as is usual, which keeps
    it safe on correlated features (Blanchard and Roquain).
    """
    share = (np.count_nonzero(p > _NULL_BEYOND) + 1) / (len(p) * (1 - _NULL_BEYOND))
    q = np.minimum(min(share, 1) * benjamini_hochberg(p), 1)
    return np.maximum(q, p)
