"""A family: all that the rest of the package needs to know of one kind of outcome."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from distsel._kernels.families import PYTHON_LOSS
from distsel._outcomes.loss import Loss
from distsel._support.messages import DataError, quoted

if TYPE_CHECKING:
    from distsel._outcomes.base import Response


@dataclass(frozen=True)
class Family:
    """A subclass needs `name`, `loss` and `mean`. That is enough for every fit.

    Other code asks for the traits below, and never for the name.
    """

    _kinds: ClassVar[dict[str, type["Family"]]] = {}

    name: ClassVar[str]  # as in `Model.family`
    kind: ClassVar[str]  # in saved results and messages; by default the name
    code: ClassVar[int] = PYTHON_LOSS
    ratio: ClassVar[str | None] = None  # what exp(coef) is called, if it has a meaning

    least_squares: ClassVar[bool] = False  # the noise has a scale of its own, which is estimated
    binary: ClassVar[bool] = False
    has_baseline: ClassVar[bool] = False  # a hazard for each stratum takes the intercept's place
    competing: ClassVar[bool] = False  # that hazard is of the subdistribution
    log_time: ClassVar[bool] = False  # the predictor is a log time, so a high one is a low risk
    imputes: ClassVar[bool] = False  # fits need the Buckley-James loop
    compares_means: ClassVar[bool] = False  # each feature is the response, and nothing is fitted
    one_sample: ClassVar[bool] = False  # its mean is compared with the response's one value

    def __init_subclass__(cls) -> None:
        if "loss" in vars(cls) and "code" not in vars(cls):  # the parent's kernel has another loss
            cls.code = PYTHON_LOSS
        if "name" in vars(cls) or "kind" in vars(cls):
            cls.kind = vars(cls).get("kind", cls.name)
            Family._kinds[cls.kind] = cls

    @property
    def is_survival(self) -> bool:
        return self.has_baseline or self.log_time

    def loss(self, response: "Response", weights: np.ndarray, strata: np.ndarray) -> Loss:
        """The loss of complete cases with positive weights."""
        raise NotImplementedError

    def held_out_loss(self, response: "Response", weights: np.ndarray, strata: np.ndarray) -> Loss:
        """The loss by which cross-validation judges predictions."""
        return self.loss(response, weights, strata)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        """What the linear predictor predicts: a mean, a probability or a relative risk."""
        raise NotImplementedError

    def link(self, mean: np.ndarray) -> np.ndarray:
        """The inverse of `mean`."""
        raise NotImplementedError

    def variance(self, eta: np.ndarray) -> np.ndarray:
        """Of a residual, as far as the predictor tells."""
        raise NotImplementedError

    def score_weight(self, eta: np.ndarray) -> np.ndarray | float:
        """What multiplies y − mean in the score. It is one for a canonical link."""
        return 1.0

    def extremes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """−log of each sample's chance of its least outcome, and of its greatest."""
        return np.full(len(eta), np.inf), np.full(len(eta), np.inf)

    def overdispersion(self, y: np.ndarray, eta: np.ndarray, df: int) -> float:
        """How many times the variance of a score exceeds the model's, if it clearly does; else 1.

        `eta` is a fit of y with `df` residual degrees of freedom.
        """
        return 1.0

    def _saved(self) -> str:
        return self.kind


@dataclass(frozen=True)
class _Undefined(Family):
    """The family of a saved result that was defined outside distsel, by code not yet imported."""

    saved_as: str

    def mean(self, eta: np.ndarray) -> np.ndarray:
        raise DataError(f"Import the code that defines the family {quoted(self.saved_as)} first.")

    def _saved(self) -> str:
        return self.saved_as


def family_of_kind(kind: str) -> Family:
    return Family._kinds[kind]() if kind in Family._kinds else _Undefined(kind)
