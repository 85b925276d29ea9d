"""A block of genotype calls against two groups, which bit counts test far faster than products."""

from collections.abc import Callable

import numpy as np

from distsel._kernels.marginal.model import COLLINEAR, CONSTANT, OK
from distsel._kernels.resampling.calls import ABSENT, call_correlations, call_planes, label_words
from distsel._stepdown.statistic import Features, Null, Resampled, unmoved


def _codes(values: np.ndarray) -> np.ndarray | None:
    codes = (values == 1).view(np.uint8) + 2 * (values == 2).view(np.uint8)
    codes += 4 * (values != values).view(np.uint8)
    return codes if np.count_nonzero(codes) == np.count_nonzero(values != 0) else None


class Calls(Features):
    def __init__(self, planes: np.ndarray, labels: np.ndarray, fill: bool) -> None:
        self.planes, self.labels, self.fill, n = planes, labels.astype(np.uint8), fill, len(labels)
        counts = np.bitwise_count(planes).sum(axis=2, dtype=np.int64)
        called, ones = n - counts[:, ABSENT], label_words(self.labels, unmoved(n).draw.table)[:, 0]
        kinds = np.count_nonzero([*counts.T[:2], called - counts[:, :2].sum(axis=1)], axis=0)
        self.status = np.where(kinds > 1, OK, CONSTANT).astype(np.int8)
        size = labels.sum() - np.bitwise_count(planes[:, ABSENT] & ones).sum(axis=1, dtype=np.int64)
        if not fill:
            self.status[(kinds > 1) & ((size == 0) | (size == called) | (called < 3))] = COLLINEAR
        self.filled, self.observed = counts[:, ABSENT] * float(fill), np.zeros(len(planes))
        usable = np.flatnonzero(self.status == OK)
        self.observed[usable] = self.rows(usable)(unmoved(n)).values[:, 0]

    @classmethod
    def of(
        cls, block: np.ndarray, rows: np.ndarray, labels: np.ndarray, fill: bool
    ) -> "Calls | None":
        """None unless all values are calls. With `fill`, a missing one counts as the mean."""
        if _codes(block[rows[:2]]) is None:  # other data show at once
            return None
        codes = _codes(block if len(rows) == len(block) else block[rows])
        return (
            None if codes is None else cls(call_planes(np.ascontiguousarray(codes)), labels, fill)
        )

    def rows(self, chosen: np.ndarray) -> Callable[[Resampled], Null]:
        planes, n, ones = self.planes[chosen], len(self.labels), int(self.labels.sum())

        def null(resampled: Resampled) -> Null:
            words = resampled.made("words", lambda draw: label_words(self.labels, draw.table))
            return Null(call_correlations(planes, words, n, ones, self.fill))

        return null
