"""What every test statistic does. A new one is a subclass of `Statistic`, and one of `Features`.

Statistics are on about the scale of z, where values within `TIE` count as tied.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distsel._stepdown.schemes import Draw

_NONE = np.empty((0, 0))


class Null(NamedTuple):
    """Statistics of features × resamples. With a `margin`, the rest is for `find_records`."""

    values: np.ndarray
    margin: float = 0.0
    features: np.ndarray = _NONE
    weights: np.ndarray = _NONE
    resamples: np.ndarray = _NONE


class Resampled:
    """A draw, and what a statistic has made of it for all features."""

    def __init__(self, draw: Draw, rough: bool = False) -> None:
        self.draw, self._made = draw, dict[str, Any]()
        self.rough = rough  # whether statistics may come with a margin

    def made(self, name: str, make: Callable[[Draw], Any]) -> Any:
        if name not in self._made:
            self._made[name] = make(self.draw)
        return self._made[name]


class Features(ABC):
    """A block, ready to be tested."""

    observed: np.ndarray  # signed, on the scale of `null`
    status: np.ndarray
    filled: np.ndarray  # how many values each took from its mean
    shown: np.ndarray | None = None  # the table's statistics, unless `Statistic.shown` gives them

    @abstractmethod
    def rows(self, chosen: np.ndarray) -> Callable[[Resampled], Null]:
        """The function that resamples some usable features."""


class Statistic(ABC):
    design: np.ndarray  # (n, any): two samples whose rows are equal here cannot be told apart
    signed = True  # or else it has no direction, as F has not

    @abstractmethod
    def features(self, block: np.ndarray) -> Features: ...

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Statistics as the user knows them, in the same order of size."""
        return values


def unmoved(n: int) -> Resampled:
    """The observed labelling."""
    return Resampled(Draw(np.arange(n, dtype=np.int32)[None], True))
