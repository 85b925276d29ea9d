"""Negative log-likelihoods in the linear predictor: all that a solver knows of an outcome."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np


class Point(NamedTuple):
    """A loss at one linear predictor."""

    eta: np.ndarray
    deviance: float  # twice the loss, less that of a perfect fit
    residuals: np.ndarray  # minus the gradient in eta
    curvature: Any  # for `Loss.hessian_product`


class Loss(ABC):
    has_intercept = True
    quadratic = False  # whether the Hessian is the same everywhere
    weights: np.ndarray
    y: np.ndarray  # the response, unless it is censored

    @abstractmethod
    def at(self, eta: np.ndarray) -> Point:
        """Where the predictor overflows, the deviance is not finite."""

    def intercept(self, offset: np.ndarray) -> float:
        """A good start for the intercept."""
        return 0.0

    def misfit(self, deviance: Any) -> Any:
        """Minus twice the log-likelihood, up to a constant, as information criteria use it."""
        return deviance

    def hessian_product(self, point: Point, v: np.ndarray) -> np.ndarray:
        """The Hessian times the columns of v, (n, k)."""
        return point.curvature[:, None] * v

    def contributions(self, point: Point, v: np.ndarray) -> np.ndarray:
        """Each sample's share of the score of each column of v."""
        return point.residuals[:, None] * v
