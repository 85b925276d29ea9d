"""A grid of decreasing lambdas."""

from typing import Any

import numpy as np

from distsel._support.checks import MOST_LAMBDAS, number, whole


class Grid:
    def __init__(self, lambdas: Any, min_ratio: float) -> None:
        self.min_ratio, self.values = number("min_ratio", min_ratio, 0, 1), None
        if not isinstance(lambdas, range) and np.ndim(lambdas) == 0:
            self.count = whole("lambdas, unless it is a list of values,", lambdas, 1, MOST_LAMBDAS)
        else:
            self.count = whole("The number of lambdas", len(lambdas), 1, MOST_LAMBDAS)
            self.values = -np.sort([-number("Each lambda", value) for value in lambdas])

    @property
    def option(self) -> int | list[float]:
        """`lambdas`, for a result's options."""
        return self.count if self.values is None else self.values.tolist()

    def below(self, largest: float) -> np.ndarray:
        if self.values is not None:
            return self.values
        if not largest:  # no feature can enter
            return np.ones(1)
        return np.geomspace(largest, largest * self.min_ratio, self.count)
